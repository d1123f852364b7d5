"""A real Jupyter kernel, and what a notebook would show of its cells."""

from contextlib import contextmanager

import nbformat
from nbclient import NotebookClient

from support.processes import environment


class Kernel:
    def __init__(self, client):
        self._client = client

    def run(self, source):
        """The cell's outputs. Raises if the cell does."""
        cells = self._client.nb.cells
        cells.append(nbformat.v4.new_code_cell(source))
        return self._client.execute_cell(cells[-1], len(cells) - 1).outputs

    def value(self, expression):
        return eval(self.run(expression)[-1]["data"]["text/plain"])


@contextmanager
def kernel(folder):
    client = NotebookClient(
        nbformat.v4.new_notebook(), kernel_name="python3", timeout=300, startup_timeout=180,
        resources={"metadata": {"path": str(folder)}},
    )  # fmt: skip
    client.reset_execution_trackers()
    with client.setup_kernel(env=environment(IPYTHONDIR=folder / ".ipython")):
        yield Kernel(client)


def shown(outputs, kind="text/html"):
    return [output["data"][kind] for output in outputs if kind in output.get("data", {})]
