"""The errors that reach users as a message and not as a traceback."""

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from traceback import FrameSummary, extract_tb

_CELL = re.compile(r"ipykernel_\d+.\d+\.py$|^<ipython-input")  # what Jupyter calls a cell's file


class HalfwidthError(Exception):
    """A run could not finish. The command line prints the message, and exits with 1.

    It is the base of ``InputError``, so catching it catches both.
    """


class InputError(HalfwidthError):
    """The config or the data is bad. The command line prints the message, and exits with 2.

    The message names the place, the cause and the remedy.
    """

    def _render_traceback_(self) -> list[str]:
        """What IPython shows: the message says it all."""
        return [f"{type(self).__name__}: {self}"]


def refuse_windows() -> None:
    if sys.platform == "win32":
        raise HalfwidthError(
            "Halfwidth does not run on native Windows. Run `wsl --install`, and install it in WSL."
        )


def did_you_mean(name: str, known: Iterable[str], close: float = 0.6) -> str:
    """A sentence, with a leading space, that suggests the nearest known name; or nothing."""
    nearest = get_close_matches(name, list(known), n=1, cutoff=close)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def raised_at(error: BaseException, wanted: Callable[[FrameSummary], bool] | None = None) -> str:
    """With a leading space, the file and line of its deepest ``wanted`` frame; or nothing."""
    frames = [frame for frame in extract_tb(error.__traceback__) if not wanted or wanted(frame)]
    if not frames:
        return ""
    last = frames[-1]
    if _CELL.search(last.filename):
        return f" (in {last.name}, line {last.lineno} of its cell)"
    return f" (at {last.filename}, line {last.lineno})"


def raise_failures(failures: Iterable[Mapping[str, str]]) -> None:
    """Turn the strategies that did not finish into an error, once the others' results are safe."""
    lines = ["{strategy} failed in {month}: {message}".format_map(each) for each in failures]
    if lines:
        raise HalfwidthError("\n".join([*lines, "Any other strategies' results were kept."]))
