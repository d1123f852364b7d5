"""Running the command line as a user would, and finding what it leaves behind."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

HALFWIDTH = [str(Path(sys.executable).with_name("halfwidth"))]
_MARK = "HALFWIDTH_TEST_MARK"


def environment(**settings):
    """Without Ray's and MLflow's settings, which the product must make for itself."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MLFLOW_"))}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return kept | {"PATH": path, "COLUMNS": "200"} | {k: str(v) for k, v in settings.items()}


def halfwidth(*arguments, prefix=(), expect=0, **settings):
    """The command's output and errors as one text, once its exit code is as expected."""
    command = [*prefix, *HALFWIDTH, *map(str, arguments)]
    with started(command, **settings) as process:
        return finish(process, expect)


def finish(process, expect=0):
    output, _ = process.communicate(timeout=300)
    assert process.returncode == expect, output
    assert "Traceback" not in output, output
    return output


@contextmanager
def started(command, stdout=subprocess.PIPE, **settings):
    """A process whose descendants carry a mark, by which they are ended after the block."""
    mark = uuid.uuid4().hex
    process = subprocess.Popen(
        list(map(str, command)),
        env=environment(**settings, **{_MARK: mark}, SPT_NOENV=1),
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    process.mark = mark
    with process:
        try:
            yield process
        finally:
            process.kill()
            for survivor in family(process):
                with suppress(psutil.Error):
                    survivor.kill()


def family(process):
    """The living processes that ``process`` started, orphans included."""
    found = []
    for other in psutil.process_iter():
        with suppress(psutil.Error):
            if other.environ().get(_MARK) == process.mark:
                found.append(other)
    return found


def ask_family(process, question):
    """Each of them with its answer. Some are short-lived, and end before they are asked."""
    answers = []
    for each in family(process):
        with suppress(psutil.NoSuchProcess):
            answers.append((each, question(each)))
    return answers


def wait_until(condition, process=None, seconds=180):
    """The condition's first true value. Fails at once if ``process`` ends first."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if process and process.poll() is not None and not condition():
            raise AssertionError(process.stdout.read() if process.stdout else "the process ended")
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value
