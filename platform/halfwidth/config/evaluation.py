"""The ``evaluation`` section."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field, PositiveInt

from halfwidth.config.base import SparseSection
from halfwidth.config.periods import Period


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

    def optional_keys(self) -> Collection[str]:
        return "importance", "signal_groups", "periods", "asset_names"
