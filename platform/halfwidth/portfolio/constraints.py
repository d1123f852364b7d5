"""Limits on a portfolio."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Constraints:
    """Limits that hold for the final, scaled weights."""

    long_only: bool = False  # w ≥ 0
    dollar_neutral: bool = False  # Σw = 0
    max_weight: float | None = None  # on each |w|
    max_leverage: float | None = None  # on Σ|w|
    max_turnover: float | None = None  # on a month's Σ|w − drifted w|

    def __post_init__(self) -> None:
        for name in ("max_weight", "max_leverage", "max_turnover"):
            limit = getattr(self, name)
            if limit is not None and not limit > 0:
                raise ValueError(f"{name} must be above 0, not {limit}; null means no limit")
        if self.long_only and self.dollar_neutral:
            raise ValueError("long_only with dollar_neutral allows nothing but cash; drop one")

    def __str__(self) -> str:
        limits = {field.name: getattr(self, field.name) for field in fields(self)}
        return ", ".join(
            name if value is True else f"{name}: {value:g}"
            for name, value in limits.items()
            if value
        )

    def check_fully_invested(self) -> None:
        """Raise ValueError if no weights that sum to 1 could ever meet these limits."""
        if self.dollar_neutral:
            raise ValueError("weights that sum to 1 cannot be dollar_neutral; drop one")
        if self.max_leverage is not None and self.max_leverage < 1:
            raise ValueError("weights that sum to 1 need a max_leverage of 1 or more")


UNCONSTRAINED = Constraints()
