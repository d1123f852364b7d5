"""The runs of months in which decisions are cached."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from halfwidth.core.months import month_label
from halfwidth.pipeline.forecasts.source import ForecastSource
from halfwidth.portfolio.account import Holdings
from halfwidth.portfolio.configured import ConfiguredStrategy


@dataclass(frozen=True, eq=False)
class Segment:
    """It starts with a rebalancing or with a user's holdings, so it needs no earlier weights."""

    months: range
    sources: Sequence[ForecastSource]
    holdings: Holdings | None = None

    def part(self, months: range) -> "Segment":
        sources = [each for each in self.sources if overlap(each.months, months)]
        return Segment(
            months, sources, self.holdings if months.start == self.months.start else None
        )

    @property
    def label(self) -> str:
        return " to ".join(dict.fromkeys(map(month_label, (self.months[0], self.months[-1]))))


def cut_segments(
    strategy: ConfiguredStrategy,
    months: range,
    sources: Sequence[ForecastSource],
    holdings: Holdings | None,
) -> list[Segment]:
    """About one for each source. ``holdings`` are those before the last month.

    The first holding period stands alone, since it shows whether the months can run side by side.
    """
    trading = [month for month in months if strategy.rebalances(month)]
    wanted = [months.start + 1, *(source.months.start for source in sources)]
    starts = {next((month for month in trading if month >= at), months.stop) for at in wanted}
    last = set() if holdings is None else {months[-1]}
    whole, segments = Segment(months, sources), []
    for bounds in pairwise(sorted({months.start, *starts, *last, months.stop})):
        own = whole.part(range(*bounds))
        segments.append(Segment(own.months, own.sources, holdings if bounds[0] in last else None))
    return segments


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))
