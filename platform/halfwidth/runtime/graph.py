"""Which units must run, in what order, and whose results must be kept meanwhile."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from halfwidth.core.arrays import Arrays
from halfwidth.core.store import Store
from halfwidth.runtime.units import Interruption, Unit, UnitRecord, inputs_of, size_of

_MOST_KEPT_BYTES = 256 * 2**20  # of uncached results that wait for their users


class State(Enum):
    UNWANTED = auto()
    WAITING = auto()
    READY = auto()
    RUNNING = auto()
    DONE = auto()


@dataclass(eq=False)
class Task:
    """A unit's place in one run. Units with one key are one task."""

    unit: Unit
    order: int
    needs: dict[Unit, "Task"] = field(default_factory=dict)
    asked_as: list[Unit] = field(default_factory=list)  # the units still to be yielded
    state: State = State.UNWANTED
    priority: float = 0.0  # its cost, and that of the longest chain that waits for it
    users: set["Task"] = field(default_factory=set)  # unfinished tasks that take its result
    blockers: set["Task"] = field(default_factory=set)
    result: Arrays | None = None
    stored: bool = False
    damaged: bool = False  # its file failed once, so the new one is not relied on in this run
    sent: Any = None  # the executor's handle on the result, while it has users
    attempts: int = 0
    deaths: list[str] = field(default_factory=list)  # the watched blocks that ended attempts
    interrupted: bool = False  # its result is an Interruption, or was computed from one

    def record(self, phase: int, node: str, seconds: float) -> UnitRecord:
        unit, needs = self.unit, sorted({need.order for need in self.needs.values()})
        return UnitRecord(
            unit.name, unit.stage, node, seconds, self.attempts, phase, self.order, needs,
            bool(self.asked_as), unit.cost,
        )  # fmt: skip


class Graph:
    """Planning only asks whether a cached file exists; it is read, and checked, when it is used.

    If it then proves damaged, its task and whatever that needs join the work.
    """

    def __init__(self, units: Sequence[Unit], store: Store | None) -> None:
        self.store = store
        self.planned: list[Task] = []  # all that has to run; it grows if a file proves damaged
        self.unfinished = 0
        self._ready: dict[float, list[tuple[float, int, Task]]] = defaultdict(list)
        self._kept: dict[Task, int] = {}
        self._frugal = False
        tasks = _link(units)
        for unit in dict.fromkeys(units):
            tasks[unit.key or unit].asked_as.append(unit)
        asked = [task for task in tasks.values() if task.asked_as]
        for task in asked:
            self._want(task)
        self.deliverable = deque(task for task in asked if task.state is State.DONE)

    def demand(self) -> dict[float, int]:
        """How many tasks could start now, by the share of a GPU that they ask for."""
        return {gpus: len(heap) for gpus, heap in self._ready.items() if heap}

    def start(self, gpus: float) -> Task:
        """The ready task that should go first."""
        task = heapq.heappop(self._ready[gpus])[-1]
        task.state = State.RUNNING
        return task

    def load(self, task: Task) -> Arrays | None:
        """A task's result. None if it is lost, and the task is then planned again."""
        if task.result is not None or task.state is not State.DONE:
            return task.result
        if task.stored and self.store and task.unit.key:
            result = self.store.get(task.unit.key)
            if result is not None:
                return result
        task.stored, task.damaged = False, True
        if task in self.deliverable:
            self.deliverable.remove(task)
        self._plan(task)
        return None

    def put_back(self, task: Task) -> None:
        """Let a task run as soon as all that it needs is there."""
        task.blockers = {need for need in task.needs.values() if need.state is not State.DONE}
        task.state = State.WAITING if task.blockers else State.READY
        if not task.blockers:
            heapq.heappush(self._ready[task.unit.gpus], self._entry(task))

    def finish(self, task: Task, result: Arrays) -> None:
        """Free the task's users to start. ``settle`` follows, once the result is written."""
        task.state, task.result = State.DONE, result
        task.interrupted = Interruption.of(result) is not None or any(
            need.interrupted for need in task.needs.values()
        )
        self.unfinished -= 1
        for user in task.users:
            if task in user.blockers:
                user.blockers.remove(task)
                if not user.blockers:
                    self.put_back(user)
        for need in task.needs.values():
            need.users.discard(task)
            self._release(need)

    def write(self, task: Task, result: Arrays) -> bool:
        """Cache a finished task's result, if it has a key. Any thread may call this."""
        if self.store is None or task.unit.key is None or task.interrupted:
            return False
        self.store.put(task.unit.key, result)
        return True

    def settle(self, task: Task, stored: bool) -> None:
        task.stored = stored and not task.damaged
        if not task.stored and task.result is not None:
            self._keep(task, size_of(task.result))
        if task.asked_as:
            self.deliverable.appendleft(task)  # ahead of cached ones, which take no memory yet
        self._release(task)

    def deliver(self) -> Iterator[tuple[Unit, Arrays]]:
        """Hand over the next result that was asked for."""
        task = self.deliverable.popleft()
        if task.asked_as and (result := self.load(task)) is not None:
            units, task.asked_as = task.asked_as, []
            self._release(task)
            yield from ((unit, result) for unit in units)

    def _entry(self, task: Task) -> tuple[float, int, Task]:
        """The longest remaining chain goes first, which keeps the tail short.

        A chain's last link goes even before that: the driver then uses its result while the
        workers are busy, and not at the end while they wait.
        """
        if self._frugal:
            return 0.0, task.order, task
        return -math.inf if task.needs and not task.users else -task.priority, task.order, task

    def _keep(self, task: Task, size: int) -> None:
        """When results pile up in memory, finish one chain before starting the next."""
        if task.users and not self._frugal:
            self._kept[task] = size
            if sum(self._kept.values()) > _MOST_KEPT_BYTES:
                self._frugal = True
                for heap in self._ready.values():
                    heap[:] = sorted(self._entry(entry[-1]) for entry in heap)

    def _release(self, task: Task) -> None:
        if not task.users:
            task.sent = None
            self._kept.pop(task, None)
        if not task.asked_as and (task.stored or not task.users):
            task.result = None

    def _want(self, task: Task) -> None:
        if task.state is State.UNWANTED and not self._found(task):
            self._plan(task)

    def _found(self, task: Task) -> bool:
        if self.store and task.unit.key and self.store.path(task.unit.key).is_file():
            task.state, task.stored = State.DONE, True
        return task.stored

    def _plan(self, first: Task) -> None:
        first.state = State.WAITING
        new = [first]
        for task in new:
            for need in task.needs.values():
                need.users.add(task)
                if need.state is State.UNWANTED and not self._found(need):
                    need.state = State.WAITING
                    new.append(need)
        for task in new:
            self.put_back(task)
        self.planned += sorted(new, key=lambda task: task.order)
        self.unfinished += len(new)


def _link(units: Sequence[Unit]) -> dict[str | Unit, Task]:
    """A task for each unit and all that it depends on, with its priority."""
    tasks: dict[str | Unit, Task] = {}
    stack = [(unit, False) for unit in reversed(units)]
    while stack:  # not recursive, because a chain of units may be long
        unit, opened = stack.pop()
        if (unit.key or unit) in tasks:
            continue
        needs = [item for item in inputs_of(unit) if isinstance(item, Unit)]
        if opened:
            linked = {need: tasks[need.key or need] for need in needs}
            tasks[unit.key or unit] = Task(unit, len(tasks), linked)
        else:
            stack += [(unit, True), *((need, False) for need in reversed(needs))]
    for task in reversed(tasks.values()):  # a task comes after all that it needs
        task.priority += task.unit.cost
        for need in task.needs.values():
            need.priority = max(need.priority, task.priority)
    return tasks
