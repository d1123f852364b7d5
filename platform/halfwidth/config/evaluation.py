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
    weights: str = Field(min_length=1)  # a kept column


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
    reoptimise: bool = False

    def grid(self, capital: float) -> list[float]:
        """The capitals, ascending, for a run whose own is ``capital``."""
        usual = [capital, *(float(f"{capital * each:.12g}") for each in _USUAL_MULTIPLES)]
        return sorted(set(self.capitals or usual))


class EvaluationConfig(SparseSection):
    benchmark: str | None = None
    confidence: float = Field(0.95, ge=0.5, le=0.99)
    replicates: int = Field(4999, ge=199, le=99_999)
    block_months: PositiveInt | None = None
    other_trials: int = Field(0, ge=0, le=10**9)
    cost_curve_bps: list[Annotated[float, Field(ge=0, le=10_000)]] = Field(
        [0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 75.0, 100.0],
        min_length=1,
        max_length=200,
    )
    importance: bool = True
    signal_groups: list[str] | None = None
    periods: dict[str, Period] = Field(default_factory=dict)
    asset_names: str | None = None
    index: IndexSource | None = None
    capacity: CapacityConfig = CapacityConfig()

    def optional_keys(self) -> Collection[str]:
        return "importance", "signal_groups", "periods", "asset_names", "index", "capacity"
