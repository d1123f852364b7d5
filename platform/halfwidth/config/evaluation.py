"""The ``evaluation`` section."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, PositiveInt, Tag

from halfwidth.config.base import ConfigPath, Section, SparseSection
from halfwidth.config.periods import Period

INDEX = "index"  # as a benchmark's name
# Of the run's own capital, so that they suit any currency.
_USUAL_MULTIPLES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 3, 10, 30, 100)


class IndexWeights(Section):
    weights: str = Field(min_length=1)
    """A kept column of index weights or market values, by which the assets' returns are
    weighted."""


def _index_form(value: Any) -> str | None:
    """So that a mistake is explained for the form that was meant."""
    if isinstance(value, dict | IndexWeights):
        return "<weights>"
    if value == "market":
        return "<market>"
    return "<file>" if isinstance(value, str | Path) and value else None


IndexSource = Annotated[
    Annotated[Literal["market"], Tag("<market>")]
    | Annotated[IndexWeights, Tag("<weights>")]
    | Annotated[ConfigPath, Tag("<file>")],
    Discriminator(
        _index_form,
        custom_error_type="index_form",
        custom_error_message="Input should be a file, market or {weights: COLUMN}",
    ),
]


class CapacityConfig(Section):
    capitals: list[Annotated[float, Field(gt=0, le=1e18)]] | None = Field(
        None, min_length=1, max_length=200
    )
    """The fund sizes at which each strategy is priced. By default they run from 0.001 to 100 times
    ``costs.impact.capital``."""
    reoptimise: bool = False
    """Backtest again, at each capital, the strategies that see their costs. Otherwise the run's own
    weights are priced at every capital."""

    def grid(self, capital: float) -> list[float]:
        """The capitals, ascending, for a run whose own is ``capital``."""
        usual = [capital, *(float(f"{capital * each:.12g}") for each in _USUAL_MULTIPLES)]
        return sorted(set(self.capitals or usual))


class EvaluationConfig(SparseSection):
    benchmark: str | None = None
    """The strategy that every Sharpe ratio is [tested against](evaluation.md#is-it-luck), or
    ``index``. By default it is the first ``ew``, else the first ``vw``, else the first strategy."""
    confidence: float = Field(0.95, ge=0.5, le=0.99)
    """The confidence of the Sharpe ratios' intervals, and of the report's verdict."""
    replicates: int = Field(4999, ge=199, le=99_999)
    """How many times the months are resampled for the tests of luck."""
    block_months: PositiveInt | None = None
    """How many months in a row are resampled together. By default it is the cube root of the number
    of months, and it is capped so that 8 blocks remain."""
    other_trials: int = Field(0, ge=0, le=10**9)
    """How many strategies you tried outside this run, so that the deflated Sharpe ratio can allow
    for them."""
    cost_curve_bps: list[Annotated[float, Field(ge=0, le=10_000)]] = Field(
        [0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 75.0, 100.0],
        min_length=1,
        max_length=200,
    )
    """The trading fees, in basis points, at which each strategy's results are also worked out."""
    importance: bool = True
    """Measure [which characteristics drive each model](comparing-models.md#what-drives-a-model).
    Turn it off if your model is slow to predict."""
    signal_groups: list[str] | None = None
    """Kept columns [within whose groups](forecast-quality.md#groups) the forecasts are also judged.
    By default it takes each column of text with 2 to 50 values, and ``[]`` takes none."""
    periods: dict[str, Period] = Field(default_factory=dict)
    """[Periods for the report to score](report.md#name-your-own-periods), such as a crisis. By
    default it scores the two halves of the test."""
    asset_names: str | None = None
    """A kept column of [names to show in the report](report.md#show-holdings-by-name) in place of
    ids. By default it looks for ``name``, ``company``, ``comnam`` or ``ticker``."""
    index: IndexSource | None = None
    """[An index to compare with](evaluation.md#against-an-index): the market in ``data.factors``,
    the assets weighted by a column, or a file of monthly returns."""
    capacity: CapacityConfig = CapacityConfig()
    """How to measure [the capital that each strategy can bear](evaluation.md#capacity). It needs
    ``costs.impact``."""

    def optional_keys(self) -> Collection[str]:
        return "importance", "signal_groups", "periods", "asset_names", "index", "capacity"
