"""The ``covariance`` section."""

from collections.abc import Collection
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from halfwidth.config.base import OpenSection

CovarianceKind = Literal["poet", "ledoit_wolf", "sample", "characteristics"]


class CovarianceConfig(OpenSection):
    kind: CovarianceKind | None = "poet"
    """How the covariance is estimated: [from past returns](risk.md#from-past-returns) or [from
    characteristics](risk.md#from-characteristics). Leave it out if you give ``use``."""
    window_months: int = Field(240, ge=2)
    """How many past months of returns the estimate rests on. ``characteristics`` ignores it."""
    features: list[str] | None = None
    """For ``characteristics``, the features that become factors. By default they all do."""
    groups: list[str] | None = None
    """For ``characteristics``, the kept columns whose groups, such as industries, become factors.
    By default it takes each column of text or codes with up to 50 values."""

    def optional_keys(self) -> Collection[str]:
        return "features", "groups"

    @model_validator(mode="before")
    @classmethod
    def _use_replaces_the_default(cls, raw: Any) -> Any:
        """So that a run's record does not name an estimator that took no part in it."""
        if isinstance(raw, dict) and raw.get("use") and raw.get("kind", "poet") == "poet":
            return raw | {"kind": None}
        return raw

    @model_validator(mode="after")
    def _one_estimator(self) -> Self:
        if (self.use is None) == (self.kind is None):
            raise ValueError("give either kind or use")
        if self.kind != "characteristics" and (self.features, self.groups) != (None, None):
            raise ValueError("features and groups go with kind: characteristics")
        return self
