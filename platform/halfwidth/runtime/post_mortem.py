"""Asking a lost worker's node what the worker was doing, since the nodes share no disk with us."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from halfwidth.core.watchdog import collect
from halfwidth.runtime.worker import Failure, Greeting, Reply

_PATIENCE_SECONDS = 60.0  # for the node to start a process; it may have died too
_CLOSING_SECONDS = 10.0

Receiver = Callable[[str, Reply], None]  # takes the node's name and the reply


@dataclass(frozen=True)
class _Case:
    node: str
    failure: Failure
    receiver: Receiver
    deadline: float


class PostMortems:
    """They run beside the units, so that a silent node holds up only the unit that it lost."""

    def __init__(self) -> None:
        self._collect: Any = ray.remote(collect)
        self.pending: dict[Any, _Case] = {}
        self._abandoned: list[Greeting] = []

    def open(self, worker: Greeting, failure: Failure, receiver: Receiver) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        self.pending[self._ask(worker)] = _Case(worker.node, failure, receiver, deadline)

    def poll(self) -> None:
        """Hand on each failure whose node has answered, or has had its time."""
        for call, case in list(self.pending.items()):
            answered = bool(ray.wait([call], timeout=0)[0])
            if not answered and time.monotonic() < case.deadline:
                continue
            del self.pending[call]
            try:
                death = ray.get(call, timeout=_CLOSING_SECONDS) if answered else None
            except RayError:
                death = None
            case.receiver(case.node, Reply(replace(case.failure, death=death)))

    def abandon(self, worker: Greeting) -> None:
        """Remember a worker that we ended in the middle of a unit: it may have left its file."""
        self._abandoned.append(worker)

    def close(self) -> None:
        if calls := [*self.pending, *map(self._ask, self._abandoned)]:
            ray.wait(calls, num_returns=len(calls), timeout=_CLOSING_SECONDS)

    def _ask(self, worker: Greeting) -> Any:
        there = NodeAffinitySchedulingStrategy(worker.node_id, soft=False)
        task = self._collect.options(num_cpus=0, max_retries=2, scheduling_strategy=there)
        return task.remote(worker.watch_file)
