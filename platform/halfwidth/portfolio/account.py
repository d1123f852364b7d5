"""What a strategy carries from one month to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from halfwidth.core.arrays import Floats, Ints
from halfwidth.core.months import index_to_date
from halfwidth.data.panel import Panel
from halfwidth.portfolio.calibrated import CALIBRATED, with_calibrated

STATISTICS = (
    "assets", "size_rank_min", "size_rank_median", "half_width", "expected", "expected_se",
    "expected_lower", "expected_upper", "poet_factors", "poet_threshold",
)  # fmt: skip
_BOOKED = (
    "gross", "net", "turnover", "trading_cost", "borrow_cost", "long_exposure", "short_exposure",
    "held", "missing_returns",
)  # fmt: skip
_IMPACT = ("impact_cost", "participation", "impact_gaps")
_SCALED = ("target_volatility", "scale_multiplier", "reference_return")
LEDGER_SCHEMA: dict[str, Any] = (
    {"month": pl.Date}
    | dict.fromkeys((*_BOOKED, "zero_share", *STATISTICS, *CALIBRATED, *_SCALED), pl.Float64)
    | dict.fromkeys(_IMPACT, pl.Float64)
    | dict.fromkeys(("held", "missing_returns", "assets", "poet_factors", "impact_gaps"), pl.Int64)
)

# The inputs through which one month's decision can depend on earlier ones.
PREVIOUS_WEIGHTS, TRACK_RECORD, STATE = "previous_weights", "track_record", "state"
SCALE_RECORD = "scale_record"
THE_PAST = frozenset({PREVIOUS_WEIGHTS, TRACK_RECORD, STATE, SCALE_RECORD})

Entry = Mapping[str, float]  # one month of the ledger


@dataclass(frozen=True)
class Holdings:
    """Weights that are not zero, as shares of wealth."""

    codes: Ints  # positions in the panel's assets, ascending
    weights: Floats
    foreign: float = 0.0  # Σ|w| over assets that the panel has never heard of

    @classmethod
    def named(cls, weights: Mapping[str, float], panel: Panel) -> Self:
        names = np.array(sorted(name for name in weights if weights[name]), dtype=str)
        values = np.array([weights[name] for name in names], np.float64)
        known = np.isin(names, panel.assets)
        codes = np.searchsorted(panel.assets, names[known])
        return cls(codes, values[known], float(np.abs(values[~known]).sum()))

    @property
    def long(self) -> float:
        return float(self.weights[self.weights > 0].sum())

    @property
    def short(self) -> float:
        return float(abs(self.weights[self.weights < 0].sum()))

    @property
    def total(self) -> float:
        """Σ|w|."""
        return float(np.abs(self.weights).sum() + self.foreign)

    def minus(self, other: "Holdings") -> "Holdings":
        """The trades that turn ``other`` into these."""
        trades = np.zeros(1 + max(self.codes.max(initial=0), other.codes.max(initial=0)))
        trades[self.codes] = self.weights
        trades[other.codes] -= other.weights
        traded = np.flatnonzero(trades != 0)
        return Holdings(traded, trades[traded], other.foreign)

    def among(self, codes: Ints) -> "Holdings":
        """With all other assets sold."""
        kept = np.isin(self.codes, codes) & (self.weights != 0)
        return Holdings(self.codes[kept], self.weights[kept])

    def on(self, codes: Ints) -> Floats:
        """The weights of these assets."""
        if not len(self.codes):
            return np.zeros(len(codes))
        places = np.searchsorted(self.codes, codes).clip(max=len(self.codes) - 1)
        return np.where(self.codes[places] == codes, self.weights[places], 0.0)

    def outside(self, codes: Ints) -> float:
        """Σ|w| over all other assets."""
        return self.foreign + float(np.abs(self.weights[~np.isin(self.codes, codes)]).sum())


CASH = Holdings(np.empty(0, np.intp), np.empty(0))


class Scale(NamedTuple):
    """How one call of ``risk_aversion_for`` was answered. All numbers, so that it can be cached."""

    long_only: float
    dollar_neutral: float
    turn: float  # among the month's calls with these two limits, whatever else they are neutral to
    target: float
    month: float  # in which ``ratio`` was measured
    assets: float  # on how many
    ratio: float = 1.0  # of held-out to in-sample volatility
    correction: float = 1.0  # for what earlier months earned

    @property
    def key(self) -> tuple[float, ...]:
        """The same for the same call in other months."""
        return self.long_only, self.dollar_neutral, self.turn

    @property
    def multiplier(self) -> float:
        return self.ratio * self.correction


class Reference(NamedTuple):
    """The mean-variance portfolio that such a call scaled. It is held on paper, to test that."""

    scale: Scale
    held: Holdings


# By key: each month's scale and its Reference's return, oldest first, without the months in cash.
ScaleRecord = dict[tuple[float, ...], list[tuple[Scale, float]]]


@dataclass
class Account:
    holdings: Holdings = CASH  # last month's weights, drifted by its returns
    ledger: list[Entry] = field(default_factory=list)
    state: Any = None  # the strategy as it last left itself, if it has ever changed
    inputs: set[str] = field(default_factory=set)  # those it has read of what it need not read
    references: tuple[Reference, ...] = ()  # last month's, drifted
    scale_record: ScaleRecord = field(default_factory=dict)


def ledger_table(ledger: Sequence[Entry]) -> pl.DataFrame:
    """A row for each month, with null for what is unknown."""
    columns = {
        name: np.array([entry.get(name, np.nan) for entry in ledger], np.float64)
        for name in LEDGER_SCHEMA
    }
    table = pl.DataFrame(columns).with_columns(
        month=index_to_date(pl.col("month").cast(pl.Int64)),
        zero_share=pl.coalesce(
            pl.col("zero_share").fill_nan(None), 1 - pl.col("held") / pl.col("assets")
        ),
    )
    return with_calibrated(table.fill_nan(None)).cast(pl.Schema(LEDGER_SCHEMA))
