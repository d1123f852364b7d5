"""The actors: as many as there is work for, replaced when they die."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.findings import Finding
from halfwidth.runtime.installation import differences, installation
from halfwidth.runtime.post_mortem import PostMortems, Receiver
from halfwidth.runtime.session import RESUME, Session
from halfwidth.runtime.units import Shared
from halfwidth.runtime.worker import Failure, Greeting, Reply, Worker

_LINGER_SECONDS = 30.0  # how long a cluster's spare actor is kept from its autoscaler
_NOTICE_SECONDS = 15.0
_LEAST_EXTRA = 32
_RECOUNT_SECONDS = 2.0
_MOST_MEMORY_LOSSES = 3
_DRIVER = "the driver"
_NODE_DIED = Failure("lost", "its node died")


@dataclass(eq=False)
class Actor:
    handle: Any
    gpus: float
    greeting: Greeting | None = None  # None until it has started
    call: Any = None  # the reference that it is working on; None when idle
    receiver: Receiver | None = None  # None when that call is only the greeting


class Pool:
    """Ray's own restarts are off: the driver retries, and so can count attempts and name causes.

    On a cluster it asks for more actors than there are CPUs. Those that wait are the demand that
    an autoscaler sees, and they start as soon as a node joins.
    """

    def __init__(
        self,
        session: Session,
        limit: int | None,
        on_cluster: bool,
        patience: float,
        say: Callable[[str], None],
    ) -> None:
        self.session = session
        self._limit, self._on_cluster, self._patience, self._say = limit, on_cluster, patience, say
        self._class: Any = ray.remote(Worker)
        self._actors: dict[float, list[Actor]] = defaultdict(list)
        self._idle: dict[float, list[Actor]] = defaultdict(list)
        self._calls: dict[Any, Actor] = {}
        self._shared: WeakKeyDictionary[Shared, Any] = WeakKeyDictionary()
        self._post_mortems = PostMortems()
        self._installations = {_DRIVER: installation()} if on_cluster else {}
        self._resources: dict[str, float] = {}
        self._counted = -_RECOUNT_SECONDS
        self._spare_since: dict[float, float] = {}
        self._starved_since: float | None = None
        self._said: set[str] = set()
        self._last_loss = ""
        self._memory_losses = 0  # of workers with no unit, since a unit last returned

    @property
    def findings(self) -> list[Finding]:
        return differences(self._installations)

    def share(self, shared: Shared) -> Any:
        if shared not in self._shared:
            self._shared[shared] = ray.put(shared.value)
        return self._shared[shared]

    def has_idle(self, gpus: float) -> bool:
        return bool(self._idle[gpus])

    def send(self, gpus: float, arguments: Sequence[Any], receiver: Receiver) -> Actor:
        actor = self._idle[gpus][-1]
        call = actor.handle.call.remote(*arguments)
        self._track(self._idle[gpus].pop(), call, receiver)
        return actor

    def poll(self, timeout: float) -> None:
        """Wait for a call to end, and hand every reply to its receiver."""
        calls = list(self._calls)
        if not calls:
            time.sleep(timeout)
        elif ray.wait(calls, timeout=timeout)[0]:
            for call in ray.wait(calls, num_returns=len(calls), timeout=0)[0]:
                self._receive(call)
        self._post_mortems.poll()

    def confirm_idle(self) -> None:
        """Greet the idle actors again, so that no unit spends an attempt on a dead one."""
        for idle in self._idle.values():
            while idle:
                self._greet(idle.pop())

    def resize(self, ready: dict[float, int]) -> None:
        """Start and release actors to suit the units that are running or ready."""
        wanted, room = {}, self._most()
        for gpus in sorted({*ready, *self._actors}, reverse=True):
            actors = self._actors[gpus]
            busy = sum(actor.receiver is not None for actor in actors)
            wanted[gpus] = min(busy + ready.get(gpus, 0), room, self._most_with(gpus))
            room -= wanted[gpus]
        for gpus, count in wanted.items():
            others = (kind for kind in ready if kind != gpus)
            self._shrink(gpus, count, at_once=any(not self._working(kind) for kind in others))
        for gpus, count in wanted.items():
            free = self._most() - sum(map(len, self._actors.values()))
            for _ in range(min(count - len(self._actors[gpus]), free)):
                self._start(gpus)
        self._check_starvation(ready)

    def drop(self, actor: Actor) -> None:
        if actor not in self._actors[actor.gpus]:
            return
        self._actors[actor.gpus].remove(actor)
        if actor.call is None:
            self._idle[actor.gpus].remove(actor)
        self._calls.pop(actor.call, None)
        if actor.receiver and actor.greeting:
            self._post_mortems.abandon(actor.greeting)
        if self.session.is_up():
            with suppress(HalfwidthError):  # the head is gone, which the next check reports
                self.session.ask(partial(ray.kill, actor.handle))

    def close(self) -> None:
        self._shared.clear()
        for actors in self._actors.values():
            for actor in list(actors):
                self.drop(actor)
        if self._on_cluster and self.session.is_up():  # a local Ray's folder is removed whole
            self._post_mortems.close()

    def _count(self, resource: str) -> float:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._resources, self._counted = self.session.resources(), time.monotonic()
        return self._resources.get(resource, 0)

    def _most(self) -> int:
        cpus = int(self._count("CPU"))
        return self._limit or (cpus + max(cpus, _LEAST_EXTRA) if self._on_cluster else cpus)

    def _most_with(self, gpus: float) -> int:
        if not gpus:
            return self._most()
        places = int(self._count("GPU") / gpus)
        if not places and not self._on_cluster:
            raise InputError(
                "model.device: the work needs a GPU, and Ray finds none on this machine. "
                "Set it to cpu, or check CUDA_VISIBLE_DEVICES."
            )
        return 2 * places + 1 if self._on_cluster else places

    def _working(self, gpus: float) -> bool:
        return bool(self._idle[gpus]) or any(actor.receiver for actor in self._actors[gpus])

    def _shrink(self, gpus: float, count: int, at_once: bool) -> None:
        """``at_once`` when these actors hold CPUs that another kind of unit is waiting for."""
        actors, now = self._actors[gpus], time.monotonic()
        if len(actors) <= count:
            self._spare_since.pop(gpus, None)
            return
        lingered = now - self._spare_since.setdefault(gpus, now) > _LINGER_SECONDS
        if at_once or (lingered and self._on_cluster):
            spare = [actor for actor in actors if actor.receiver is None]
            spare.sort(key=lambda actor: bool(actor.greeting))
            for actor in spare[: len(actors) - count]:
                self.drop(actor)

    def _start(self, gpus: float) -> None:
        options = self._class.options(num_cpus=1, num_gpus=gpus, scheduling_strategy="SPREAD")
        actor = Actor(self.session.ask(partial(options.remote, self._on_cluster)), gpus)
        self._actors[gpus].append(actor)
        self._greet(actor)

    def _greet(self, actor: Actor) -> None:
        self._track(actor, actor.handle.greet.remote(), None)

    def _track(self, actor: Actor, call: Any, receiver: Receiver | None) -> None:
        actor.call, actor.receiver = call, receiver
        self._calls[call] = actor

    def _receive(self, call: Any) -> None:
        actor = self._calls[call]
        receiver = actor.receiver
        try:
            answer = ray.get(call, timeout=120)
        except RayError as error:
            self.session.check()
            actor.receiver = None  # lost, not abandoned
            self.drop(actor)
            self.confirm_idle()
            failure = _failure(error)
            self._last_loss = f" The last worker to be lost: {failure.cause}."
            self._memory_losses += failure.kind == "memory" and not receiver
            if receiver and actor.greeting:
                if failure.kind == "exception" or failure == _NODE_DIED:
                    receiver(actor.greeting.node, Reply(failure))
                else:
                    self.session.ask(
                        partial(self._post_mortems.open, actor.greeting, failure, receiver)
                    )
            elif getattr(error, "actor_init_failed", False):
                raise HalfwidthError(
                    f"A worker could not start: {str(error).strip().splitlines()[-1]}. "
                    "Install the same Halfwidth on every node."
                ) from error
            return
        if receiver is None:
            self._admit(actor, answer)
        del self._calls[call]
        actor.call = actor.receiver = None
        self._idle[actor.gpus].append(actor)
        if receiver and actor.greeting:
            self._memory_losses = 0
            receiver(actor.greeting.node, answer)

    def _admit(self, actor: Actor, greeting: Greeting) -> None:
        actor.greeting = greeting
        if (theirs := greeting.installation) is None:
            return
        ours = self._installations[_DRIVER]
        if ours.code != theirs.code:
            raise InputError(
                f"The node {greeting.node} has other Halfwidth code than the driver "
                f"({theirs.code[:8]}, not {ours.code[:8]}). Install the same on every node."
            )
        self._installations[greeting.node] = theirs

    def _check_starvation(self, ready: dict[float, int]) -> None:
        if not ready or any(self._working(gpus) for gpus in ready) or self._any_busy():
            self._starved_since = None
            return
        if self._memory_losses >= _MOST_MEMORY_LOSSES:
            raise HalfwidthError(
                "The workers ran out of memory as they started. Free some, or use fewer --workers "
                f"or larger nodes. {RESUME}"
            )
        self._starved_since = self._starved_since or time.monotonic()
        waited = time.monotonic() - self._starved_since
        need = f"a free CPU{' and GPU' if min(ready) else ''}"
        if waited > self._patience:
            raise HalfwidthError(
                f"No worker started in {self._patience:.0f} s: the work needs a node with {need}, "
                f"and Ray has {self._count('CPU'):g} CPUs and {self._count('GPU'):g} GPUs in all."
                f"{self._last_loss} Add a node, end the jobs that hold them, or raise "
                f"HALFWIDTH_WAIT_SECONDS. {RESUME}"
            )
        if waited > _NOTICE_SECONDS and self._on_cluster:
            self._say_once(f"Waiting up to {self._patience:.0f} s for a node with {need}.")

    def _any_busy(self) -> bool:
        return bool(self._post_mortems.pending) or any(
            each.receiver for each in self._calls.values()
        )

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._say(message)


def _failure(error: RayError) -> Failure:
    lines = str(error).strip().splitlines() or [type(error).__name__]
    if isinstance(error, OutOfMemoryError) or "running low on memory" in str(error):
        return Failure("memory", "Ray ended its worker because the node's memory was nearly full")
    if isinstance(error, RayTaskError):  # its arguments could not be unpickled there
        return Failure("exception", lines[-1])
    if "node has died" in str(error) or "node was terminated" in str(error):
        return _NODE_DIED
    return Failure("lost", "its worker was killed, crashed or became unreachable")
