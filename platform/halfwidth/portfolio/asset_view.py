"""What is known of a month's assets, for strategies and cost models alike."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halfwidth.core.arrays import Floats, Strings
from halfwidth.core.errors import did_you_mean
from halfwidth.core.findings import some
from halfwidth.core.months import month_end
from halfwidth.core.names import normalise
from halfwidth.portfolio.account import Reference
from halfwidth.portfolio.constraints import Constraints
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.market import NO_SIZE, CrossSection, read_only
from halfwidth.portfolio.risk.covariance import Covariance
from halfwidth.portfolio.where import not_kept

COLUMN, RANK = "column:", "rank:"  # with a name, they are inputs of a decision


@dataclass
class Reads:
    """What was asked of a view, which decides how a strategy is run, cached and reported."""

    inputs: set[str] = field(default_factory=set)  # as in Account
    forecast: bool = False
    risk: bool = False  # anything that rests on the covariance
    covariance: Covariance | None = None
    half_width: float | None = None  # the mean of the last that it asked for
    remarks: set[str] = field(default_factory=set)
    # By the mean, the limits and the target of each call of risk_aversion_for.
    references: dict[tuple[bytes, Constraints, float], Reference] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class AssetView:
    """What a cost model sees: one month's assets, as known at the end of the month before.

    Arrays follow ``assets`` and are read-only. Returns are monthly excess returns, in decimals.
    ``len(view)`` is the number of assets.
    """

    _market: CrossSection
    _reads: Reads = field(default_factory=Reads, kw_only=True)

    def __len__(self) -> int:
        return len(self._market.codes)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.month:%Y-%m}, {len(self)} assets)"

    @property
    def month(self) -> dt.date:
        """The last day of the month in which the weights are held."""
        return month_end(self._market.month)

    @property
    def assets(self) -> Strings:
        """The assets' ids, sorted."""
        return read_only(self._market.assets)

    @property
    def size(self) -> Floats:
        """Each asset's size, such as its market value, or NaN where it is unknown."""
        if self._market.size is None:
            raise PortfolioError(NO_SIZE)
        return read_only(self._market.size)

    def column(self, name: str) -> NDArray[Any]:
        """A kept column, as it is in the file. A gap is NaN in numbers, and ``""`` in text.

        Args:
            name: One of ``data.keep``.
        """
        key, columns = normalise(name), self._market.columns
        self._reads.inputs.add(COLUMN + key)
        if key not in columns:
            feature = " For its rank, use view.rank." if key in self._market.features else ""
            raise PortfolioError(f"view.column: {not_kept(name, list(columns))}{feature}")
        return read_only(columns[key])

    def rank(self, name: str) -> Floats:
        """A feature as the model sees it: its rank among all the month's assets, in (0, 1].

        Gaps are filled as ``data.impute`` says, by default with 0.5.

        Args:
            name: One of ``data.features``.
        """
        key, features = normalise(name), self._market.features
        self._reads.inputs.add(RANK + key)
        if key not in features:
            kept = " For its values, use view.column." if key in self._market.columns else ""
            raise PortfolioError(
                f"view.rank: {name!r} is not among data.features ({some(features) or 'none'})."
                f"{kept or did_you_mean(key, features)}"
            )
        return read_only(self._market.ranks[:, features.index(key)].astype(np.float64))

    def history(self, months: int) -> Floats:
        """Past returns as months × assets, oldest first, with NaN in gaps.

        Args:
            months: How many months to go back. You get fewer if the data starts later.
        """
        if months < 1:
            raise ValueError(f"months must be 1 or more, not {months}")
        return read_only(self._market.returns[-months:])
