"""Units of work, and what the stages ask of whatever runs them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self, get_type_hints

import numpy as np

from halfwidth.core.arrays import Arrays
from halfwidth.core.findings import Finding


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


@dataclass(frozen=True)
class Interruption:
    """The result of a unit that hung or died inside ``watch``.

    Units that depend on it receive it as their argument. Neither it nor their results are cached.
    """

    label: str
    cause: str  # such as "it ran for more than 600 s."
    timed_out: bool

    def to_arrays(self) -> Arrays:
        return {f"interrupted.{name}": np.array(value) for name, value in vars(self).items()}

    @classmethod
    def of(cls, result: Arrays) -> Self | None:
        if "interrupted.label" not in result:
            return None
        return cls(*(result[f"interrupted.{field.name}"].item() for field in fields(cls)))


class Executor(Protocol):
    findings: list[Finding]  # about the machines that have done its work so far

    def run(self, units: Sequence[Unit]) -> Iterator[tuple[Unit, Arrays]]:
        """Yield each of these units with its result, in any order.

        A cached unit is loaded, and the units that it depends on are then not run. A result with a
        key is in the cache before it is yielded.
        """


@dataclass
class UnitRecord:
    """A row of ``units.parquet``: where a unit ran and for how long, and all that a replay needs.

    A unit that came from the cache has no record.
    """

    name: str
    stage: str
    node: str
    seconds: float
    attempts: int
    phase: int  # which call of ``Executor.run``
    number: int  # its place in that call's graph
    needs: list[int]  # the numbers of the units whose results it took
    wanted: bool  # whether its result went back to the stage
    estimate: float  # its ``cost``
    started: float = 0.0  # seconds from the executor's making to the unit's sending
    ended: float = 0.0  # and to when the driver had done with its result
    driver_before: float = 0.0  # the driver's seconds in preparing its arguments
    driver_after: float = 0.0  # and in taking and using its result


UNIT_SCHEMA = get_type_hints(UnitRecord)


def substitute(arguments: Sequence[Any], replace: Callable[[Any], Any]) -> list[Any]:
    """The arguments with ``replace`` applied to each, and to each item of a list among them."""
    return [
        [replace(item) for item in argument] if type(argument) is list else replace(argument)
        for argument in arguments
    ]


def inputs_of(unit: Unit) -> list[Any]:
    """A unit's arguments, with the lists among them opened."""
    lists = (argument if type(argument) is list else [argument] for argument in unit.arguments)
    return [item for items in lists for item in items]


def size_of(result: Arrays) -> int:
    return sum(array.nbytes for array in result.values())


def own_copy(result: Arrays) -> Arrays:
    """Writable, C-ordered arrays, so that a fresh result behaves just as a cached one does."""
    return {name: np.array(array, order="C") for name, array in result.items()}
