"""What a finished run would take on more cores: ``python scripts/projection.py RUN``.

It replays the run's units, with their measured times, through the scheduler's own graph. It knows
nothing of networks, of memory bandwidth, or of the time that a cluster takes to start.
"""

import argparse
import heapq
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from halfwidth.core.errors import InputError
from halfwidth.runtime.graph import Graph, Task
from halfwidth.runtime.units import Unit, UnitRecord

# The driver's CPU time for a unit that does nothing, measured over 700 of them on an AMD EPYC.
ROUND_TRIP_SECONDS = 0.003


@dataclass(frozen=True)
class Projection:
    cores: int
    work: float  # the units' seconds, added up
    phases: list[float]  # each phase's seconds from its first unit to its last
    serial: float  # the driver's seconds outside the phases

    @property
    def seconds(self) -> float:
        return sum(self.phases) + self.serial

    @property
    def efficiency(self) -> float:
        """The share of the cores' time that goes into units."""
        return self.work / (self.cores * self.seconds)


def project(records: Sequence[UnitRecord], cores: int, wall_seconds: float) -> Projection:
    """Whatever of the measured run's ``wall_seconds`` lay outside its phases stays serial."""
    phases = _by_phase(records)
    measured = sum(
        max(each.ended for each in phase) - min(each.started for each in phase) for phase in phases
    )
    work = sum(record.seconds for record in records)
    replayed = [replay(phase, cores) for phase in phases]
    return Projection(cores, work, replayed, max(wall_seconds - measured, 0.0))


def replay(phase: Sequence[UnitRecord], cores: int) -> float:
    """One phase's seconds. The driver has a core of its own, and does one thing at a time."""
    records = _as_units(phase)
    graph = Graph([unit for unit, record in records.items() if record.wanted], None)
    running: list[tuple[float, int, Task]] = []
    now = 0.0
    while graph.unfinished or graph.deliverable:
        if running and not graph.deliverable:
            now = max(now, running[0][0])
        while running and running[0][0] <= now:
            task = heapq.heappop(running)[-1]
            now += 0.0 if task.asked_as else records[task.unit].driver_after
            graph.finish(task, {})
            graph.settle(task, False)
        while len(running) < cores and graph.demand():
            task = graph.start(0.0)
            now += max(records[task.unit].driver_before, ROUND_TRIP_SECONDS)
            heapq.heappush(running, (now + records[task.unit].seconds, task.order, task))
        if graph.deliverable:
            now += sum(records[unit].driver_after for unit, _ in graph.deliver())
    return now


def _by_phase(records: Sequence[UnitRecord]) -> list[list[UnitRecord]]:
    phases = defaultdict(list)
    for record in records:
        phases[record.phase].append(record)
    return [phases[number] for number in sorted(phases)]


def _as_units(phase: Sequence[UnitRecord]) -> dict[Unit, UnitRecord]:
    """A need that has no record came from the cache, and is left out."""
    units: dict[int, Unit] = {}
    records = {record.number: record for record in phase}
    for number, record in sorted(records.items()):
        needs = [units[need] for need in record.needs if need in units]
        units[number] = Unit(record.name, record.stage, dict, (needs,), cost=record.estimate)
    return {units[number]: records[number] for number in units}


def describe(records: Sequence[UnitRecord], cores: Sequence[int], wall_seconds: float) -> str:
    lines = [
        f"Projected from {len(records)} units and {wall_seconds:.0f} s, as measured.",
        f"{'Cores':>6}{'Seconds':>9}{'Efficiency':>12}{'Without serial':>16}  Serial + phases",
    ]
    for count in cores:
        result = project(records, count, wall_seconds)
        inside = result.work / (count * sum(result.phases))
        parts = " + ".join(f"{seconds:.0f}" for seconds in (result.serial, *result.phases))
        lines.append(
            f"{count:>6}{result.seconds:>9.0f}{result.efficiency:>12.0%}{inside:>16.0%}  {parts}"
        )
    for phase in _by_phase(records):
        longest = max(phase, key=lambda record: record.seconds)
        lines.append(
            f"Phase {phase[0].phase} ({', '.join(sorted({each.stage for each in phase}))}): "
            f"{sum(each.seconds for each in phase):.0f} s in units, "
            f"{sum(each.driver_before + each.driver_after for each in phase):.0f} s on the driver, "
            f"{replay(phase, len(phase)):.0f} s with unlimited cores. "
            f"Longest unit: {longest.name}, {longest.seconds:.1f} s."
        )
    return "\n".join(lines)


def main(arguments: Sequence[str]) -> None:
    from halfwidth.runs.results import open_tables

    parser = argparse.ArgumentParser(description="Project a finished run onto more cores.")
    parser.add_argument("run", type=Path, help="the folder of a run that began with no cache")
    parser.add_argument("--cores", type=int, nargs="+", default=[2, 16, 64, 256])
    parser.add_argument(
        "--seconds", type=float, help="the run's whole time; default: its stages' in the manifest"
    )
    options = parser.parse_args(arguments)
    if min(options.cores) < 1:
        parser.error("--cores: give numbers of at least 1.")
    try:
        results = open_tables(options.run)
        units = results.table("units")
    except InputError as error:
        parser.error(str(error))
    if units.is_empty() or "phase" not in units.columns:
        parser.error(f"{options.run} timed no units. Run it in a new parent folder, with no cache.")
    records = [UnitRecord(**row) for row in units.iter_rows(named=True)]
    wall_seconds = options.seconds or sum(results.manifest["seconds"].values())
    print(describe(records, options.cores, wall_seconds))


if __name__ == "__main__":
    main(sys.argv[1:])
