"""Units of work, and what the stages ask of whatever runs them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from halfwidth.arrays import Arrays


@dataclass(frozen=True, eq=False)
class Shared:
    """An argument that goes into the object store once, however many units take it."""

    value: Any


@dataclass(frozen=True, eq=False)
class Deferred:
    """An argument that the driver builds only when its unit is sent off, to keep memory low."""

    build: Callable[[], Any]


@dataclass(frozen=True, eq=False)
class Unit:
    """One call of a pure, module-level function.

    Among ``arguments``, and inside a list among them, a Unit stands for its result, and a Shared
    or Deferred for its value.
    """

    name: str  # names it in errors, as in "refit 2005-01: bootstrap 1-20"
    stage: str  # its progress bar
    function: Callable[..., Arrays]
    arguments: tuple[Any, ...]
    key: str | None = None  # a digest of all that the result depends on; None: never cached
    cost: float = 1.0  # rough seconds on one core: orders the work and weighs the progress bars
    gpus: float = 0.0


class Executor(Protocol):
    def run(self, units: Sequence[Unit]) -> Iterator[tuple[Unit, Arrays]]:
        """Yield each of these units with its result, in any order.

        A cached unit is loaded, and the units that it depends on are then not run. A result with a
        key is in the cache before it is yielded.
        """
