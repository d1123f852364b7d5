"""Running units one after another in this process, without Ray."""

import socket
import time
from collections.abc import Iterator, Sequence
from typing import Any

from halfwidth.core.arrays import Arrays
from halfwidth.core.findings import Finding
from halfwidth.core.store import Store
from halfwidth.runtime.graph import Graph, Task
from halfwidth.runtime.units import Deferred, Shared, Unit, UnitRecord, own_copy, substitute


class InlineExecutor:
    def __init__(self, store: Store | None = None) -> None:
        self.store = store
        self.records: list[UnitRecord] = []
        self.findings: list[Finding] = []
        self._phase = 0
        self._made = time.perf_counter()

    def run(self, units: Sequence[Unit]) -> Iterator[tuple[Unit, Arrays]]:
        graph = Graph(units, self.store)
        self._phase += 1
        while graph.unfinished or graph.deliverable:
            if graph.deliverable:
                yield from graph.deliver()
            else:
                self._execute(graph, graph.start(max(graph.demand())))

    def _execute(self, graph: Graph, task: Task) -> None:
        results = {unit: graph.load(need) for unit, need in task.needs.items()}
        if any(result is None for result in results.values()):
            graph.put_back(task)
            return

        def value(item: Any) -> Any:
            if isinstance(item, Unit):
                return results[item]
            if isinstance(item, Deferred):
                return item.build()
            return item.value if isinstance(item, Shared) else item

        unit, start = task.unit, time.perf_counter()
        result = own_copy(unit.function(*substitute(unit.arguments, value)))
        end = time.perf_counter()
        task.attempts += 1
        record = task.record(self._phase, socket.gethostname(), end - start)
        record.started, record.ended = start - self._made, end - self._made
        self.records.append(record)
        graph.finish(task, result)
        graph.settle(task, graph.write(task, result))
