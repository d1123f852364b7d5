"""Limits on a portfolio."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self, cast

from pydantic import SkipValidation

Bound = tuple[str, float | None, float | None]  # an exposure's name, least and most
_SIZES = ("max_weight", "max_leverage", "max_turnover", "max_participation", "max_tracking_error")


@dataclass(frozen=True)
class Constraints:
    """Limits that hold for a portfolio's final, scaled weights.

    An exposure is named by a kept column, a feature or ``beta``. A column of groups has one
    exposure for each group: its net weight.
    """

    long_only: bool = False
    """Allow no short positions."""
    dollar_neutral: bool = False
    """Hold as much short as long, so that the weights sum to 0."""
    max_weight: float | None = None
    """The largest that one position may be, long or short, as a share of wealth. Like the other
    maximums, it must be above 0."""
    max_leverage: float | None = None
    """The most that long and short positions may add up to, as a multiple of wealth."""
    max_turnover: float | None = None
    """The most that a month's purchases and sales may add up to, as a share of wealth."""
    max_participation: float | None = None
    """The largest that a trade may be, as a [share of the asset's
    volume](constraints.md#a-share-of-volume). It needs ``costs.impact``."""
    neutral_to: SkipValidation[Sequence[str]] = ()
    """The [names](constraints.md#what-a-name-means) to which the exposure must be 0, as in
    ``[industry, beta]``."""
    exposure_bounds: SkipValidation[
        Mapping[str, float | Mapping[str, float]] | tuple[Bound, ...]
    ] = ()
    """For each name, a limit either side of 0, or a ``min`` and a ``max``, as in ``{industry: 0.05,
    beta: {min: 0, max: 0.3}}``."""
    relative_to: str | None = None
    """A kept column of index weights. Exposures are then measured [against that
    index](constraints.md#against-an-index)."""
    max_tracking_error: float | None = None
    """The highest annual volatility of the portfolio less the index, as the risk model predicts it.
    It is a decimal below 1, and needs ``relative_to``."""

    def __post_init__(self) -> None:
        for name in _SIZES:
            limit = getattr(self, name)
            if limit is not None and not limit > 0:
                raise ValueError(f"{name} must be above 0, not {limit}; null means no limit")
        if self.long_only and self.dollar_neutral:
            raise ValueError("long_only with dollar_neutral allows nothing but cash; drop one")
        # As tuples, so that a strategy that holds them cannot change.
        object.__setattr__(self, "neutral_to", _names(self.neutral_to))
        object.__setattr__(self, "exposure_bounds", _bounds(self.exposure_bounds))
        names = [name for name, _, _ in self.exposures]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{twice[0]!r} is in both neutral_to and exposure_bounds; drop one")
        if self.max_tracking_error is not None:
            if self.relative_to is None:
                raise ValueError("max_tracking_error needs relative_to, a column of index weights")
            if self.max_tracking_error >= 1:
                raise ValueError("max_tracking_error is a decimal: write 3% a year as 0.03")
        elif self.relative_to is not None and not names:
            raise ValueError(
                "relative_to limits nothing by itself; add neutral_to, exposure_bounds or "
                "max_tracking_error"
            )

    def __str__(self) -> str:
        limits = {field.name: getattr(self, field.name) for field in fields(self)}
        limits["neutral_to"] = " and ".join(self.neutral_to)
        limits["exposure_bounds"] = " and ".join(
            map(_range, self.exposures[len(self.neutral_to) :])
        )
        return ", ".join(
            name if value is True else f"{name}: {value:{'' if isinstance(value, str) else 'g'}}"
            for name, value in limits.items()
            if value
        )

    @property
    def exposures(self) -> tuple[Bound, ...]:
        """Each limited exposure's name, lowest value and highest value, the neutral ones first."""
        bounds = cast(tuple[Bound, ...], self.exposure_bounds)
        return *((name, 0.0, 0.0) for name in self.neutral_to), *bounds

    def scale_free(self) -> Self:
        """Those of the limits that no scaling of the weights can break."""
        neutral = () if self.relative_to else self.neutral_to
        return type(self)(self.long_only, self.dollar_neutral, neutral_to=neutral)

    def check_fully_invested(self) -> None:
        """Raise ValueError if no weights that sum to 1 could ever meet these limits."""
        if self.dollar_neutral:
            raise ValueError("weights that sum to 1 cannot be dollar_neutral; drop one")
        if self.max_leverage is not None and self.max_leverage < 1:
            raise ValueError("weights that sum to 1 need a max_leverage of 1 or more")


def _names(given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given or ()
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"neutral_to must list names, as in [industry, beta], not {given!r}")
    return tuple(dict.fromkeys(names))


def _bounds(given: Any) -> tuple[Bound, ...]:
    if isinstance(given, Mapping):
        return tuple(_bound(str(name), limit) for name, limit in given.items())
    rows = given or ()
    if isinstance(rows, list | tuple) and all(
        isinstance(row, list | tuple) and len(row) == 3 for row in rows
    ):
        return tuple(_bound(name, {"min": least, "max": most}) for name, least, most in rows)
    raise ValueError(
        f"exposure_bounds must give each name a limit, as in {{industry: 0.05}}, not {given!r}"
    )


def _bound(name: str, limit: Any) -> Bound:
    ends: Any = {"min": -_number(name, limit), "max": limit} if isinstance(limit, Real) else limit
    if not isinstance(ends, Mapping) or set(ends) - {"min", "max"}:
        raise ValueError(f"exposure_bounds.{name} must be a number, or min and max, not {limit!r}")
    least, most = (None if ends.get(k) is None else _number(name, ends[k]) for k in ("min", "max"))
    if (least is None and most is None) or (None not in (least, most) and least > most):  # type: ignore[operator]
        raise ValueError(
            f"exposure_bounds.{name} must be 0 or more, or have a min that is not above its max"
        )
    return name, least, most


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"exposure_bounds.{name} must hold numbers, not {value!r}")
    return float(value)


def _range(bound: Bound) -> str:
    name, least, most = bound
    if least is None or most is None:
        return f"{name} up to {most:g}" if least is None else f"{name} from {least:g} up"
    return f"{name} from {least:g} to {most:g}"


UNCONSTRAINED = Constraints()
