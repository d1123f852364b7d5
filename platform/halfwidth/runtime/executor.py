"""Running a graph of units on the pool."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from halfwidth.core.arrays import Arrays
from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.findings import Finding
from halfwidth.core.store import Store
from halfwidth.runtime.graph import Graph, Task
from halfwidth.runtime.progress import Display
from halfwidth.runtime.units import (
    Deferred,
    Interruption,
    Shared,
    Unit,
    UnitRecord,
    own_copy,
    size_of,
    substitute,
)
from halfwidth.runtime.worker import Failure, Reply, Slot

if TYPE_CHECKING:
    from halfwidth.runtime.pool import Actor, Pool

ATTEMPTS = 3
_WRITERS = 4
_MOST_HELD_BYTES = 512 * 2**20  # of results not yet written or yielded, before workers must wait


class RayExecutor:
    def __init__(self, pool: Callable[[], "Pool"], store: Store | None, display: Display) -> None:
        self.store = store
        self.records: list[UnitRecord] = []
        self.findings: list[Finding] = []
        self._pool = pool
        self._display = display
        self._phase = 0
        self._made = time.perf_counter()

    def run(self, units: Sequence[Unit]) -> Iterator[tuple[Unit, Arrays]]:
        graph = Graph(units, self.store)
        self._phase += 1
        with self._display.showing([task.unit for task in graph.deliverable]):
            while graph.deliverable and not graph.unfinished:  # Ray is not needed for these
                yield from graph.deliver()
            if graph.unfinished:
                journal = _Journal(self.records, self._phase, self._made)
                yield from _Schedule(graph, self._pool(), self._display, journal).run()
                self.findings = self._pool().findings


class _Journal:
    """Keeps the records of one phase, with the driver's own time for each unit."""

    def __init__(self, records: list[UnitRecord], phase: int, origin: float) -> None:
        self._records, self._phase, self._origin = records, phase, origin
        self._sent: dict[Task, tuple[float, float]] = {}
        self._latest: dict[Task, UnitRecord] = {}

    @contextmanager
    def sending(self, task: Task) -> Iterator[None]:
        start = _clocks()
        yield
        self._sent[task] = start[0] - self._origin, _spent(start)

    def add(self, task: Task, node: str, seconds: float) -> None:
        record = self._latest[task] = task.record(self._phase, node, seconds)
        record.started, record.driver_before = self._sent.pop(task)
        self._records.append(record)

    @contextmanager
    def using(self, task: Task) -> Iterator[None]:
        start = _clocks()
        yield
        if record := self._latest.get(task):
            record.driver_after += _spent(start)
            record.ended = time.perf_counter() - self._origin


def _clocks() -> tuple[float, float]:
    return time.perf_counter(), time.process_time()


def _spent(start: tuple[float, float]) -> float:
    """The lesser of wall and CPU time: neither waiting for a core nor other threads' work."""
    return min(now - then for now, then in zip(_clocks(), start, strict=True))


class _Schedule:
    """One pass of the loop. Threads write the results, so that workers never wait for the disk."""

    def __init__(self, graph: Graph, pool: "Pool", display: Display, journal: _Journal) -> None:
        self.graph, self.pool, self.display, self.journal = graph, pool, display, journal
        self.running: dict[Task, Actor] = {}
        self.replies: deque[tuple[Task, str, Reply]] = deque()
        self.writer = ThreadPoolExecutor(_WRITERS, "halfwidth-writer")
        self.writes: dict[Task, Future[bool]] = {}
        self.held: dict[Task, int] = {}
        self.shown = 0

    def run(self) -> Iterator[tuple[Unit, Arrays]]:
        graph = self.graph
        try:
            self.pool.confirm_idle()
            while graph.unfinished or self.writes or graph.deliverable:
                self._step()
                if graph.deliverable:
                    self.held.pop(graph.deliverable[0], None)
                    with self.journal.using(graph.deliverable[0]):
                        yield from graph.deliver()
        finally:
            self.writer.shutdown()  # finished work reaches the cache even when the run stops
            for task, *_ in self.replies:
                del self.running[task]
            for actor in self.running.values():
                self.pool.drop(actor)

    def _step(self) -> None:
        self.display.add([task.unit for task in self.graph.planned[self.shown :]])
        self.shown = len(self.graph.planned)
        self.pool.resize(self.graph.demand())
        self.pool.poll(0 if self.graph.deliverable else 0.005 if self.writes else 0.2)
        # Results first: one unit's failure must not throw away those that came with it.
        self.replies = deque(sorted(self.replies, key=lambda o: isinstance(o[2].result, Failure)))
        while self.replies:
            self._accept(*self.replies.popleft())
        for task in [task for task, write in self.writes.items() if write.done()]:
            self.graph.settle(task, self.writes.pop(task).result())
            if not task.asked_as:
                self.held.pop(task, None)
        if sum(self.held.values()) < _MOST_HELD_BYTES:
            for gpus in self.graph.demand():
                while self.pool.has_idle(gpus) and gpus in self.graph.demand():
                    task = self.graph.start(gpus)
                    with self.journal.sending(task):
                        self._send(task)
        self.display.tick()

    def _send(self, task: Task) -> None:
        for need in task.needs.values():
            if need.sent is None and (result := self.graph.load(need)) is not None:
                need.sent = Shared(result)  # one copy in the object store serves all its users
        if any(need.sent is None for need in task.needs.values()):
            self.graph.put_back(task)
            return
        references: list[Any] = []

        def prepare(item: Any) -> Any:
            if isinstance(item, Unit):
                item = task.needs[item].sent
            if not isinstance(item, Shared):
                return item.build() if isinstance(item, Deferred) else item
            references.append(self.pool.share(item))
            return Slot(len(references) - 1)

        unit = task.unit
        arguments = substitute(unit.arguments, prepare)
        task.attempts += 1
        self.running[task] = self.pool.send(
            unit.gpus, (unit.function, arguments, *references), partial(self._arrive, task)
        )
        self.display.start(unit)

    def _arrive(self, task: Task, node: str, reply: Reply) -> None:
        self.replies.append((task, node, reply))

    def _accept(self, task: Task, node: str, reply: Reply) -> None:
        unit = task.unit
        del self.running[task]
        if reply.printed.strip():
            self.display.say(f"{unit.name} printed:\n{reply.printed.rstrip()}")
        answer = reply.result
        if isinstance(answer, Failure):
            if answer.death:
                task.deaths.append(answer.death.label)
            if (interruption := _interruption(task, answer)) is None:
                if answer.death is None:
                    _raise_if_final(task, node, answer)
                self.display.say(f"{unit.name} failed on {node}: {answer.cause}. Trying again.")
                self.graph.put_back(task)
                return
            answer = interruption.to_arrays()
        self.journal.add(task, node, reply.seconds)
        with self.journal.using(task):
            result = own_copy(answer)  # which also lets go of the object store's copy
        self.held[task] = size_of(result)
        self.graph.finish(task, result)
        self.writes[task] = self.writer.submit(self.graph.write, task, result)
        self.display.finish(unit)


def _interruption(task: Task, failure: Failure) -> Interruption | None:
    """A death may come from outside, so a block is blamed only if it ends attempt after attempt.

    A time-out would only recur.
    """
    death, remedy = failure.death, ""
    if death is None or (death.limit is None and task.deaths.count(death.label) < ATTEMPTS):
        return None
    if death.limit is not None:
        what = f"it ran for more than {death.limit:g} s"
    elif failure.kind == "memory":
        what = f"its process was ended {ATTEMPTS} times, with the node's memory nearly full"
        remedy = " Use fewer --workers, or nodes with more memory."
    else:
        what = f"its process died {ATTEMPTS} times there"
        remedy = "" if death.signal else " It exited, or was killed, perhaps for lack of memory."
    details = ", ".join(filter(None, (death.signal, death.line)))
    cause = f"{what} ({details})." if details else f"{what}."
    return Interruption(death.label, cause + remedy, death.limit is not None)


def _raise_if_final(task: Task, node: str, failure: Failure) -> None:
    name, cause = task.unit.name, failure.cause
    if failure.kind == "input":
        raise InputError(f"{name}: {cause}")
    if failure.kind == "reported":
        raise HalfwidthError(f"{name}: {cause}")
    if failure.kind == "memory":
        raise HalfwidthError(
            f"{name} ran out of memory on {node}: {cause}. Run the same command with fewer "
            "--workers, or on nodes with more memory; finished work is cached."
        )
    if task.attempts - len(task.deaths) >= ATTEMPTS:
        hint = " The usual cause is lack of memory: try fewer --workers."
        raise HalfwidthError(
            f"{name} failed {task.attempts} times, last on {node}: {cause}."
            f"{hint if failure.kind == 'lost' else ''} Finished work is cached."
        )
