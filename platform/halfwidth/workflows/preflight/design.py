"""A schedule, windows and strategies that fit the length and breadth of a panel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from halfwidth.core.errors import InputError
from halfwidth.core.findings import some, stray_dates
from halfwidth.core.months import month_label
from halfwidth.data.dataset import Dataset
from halfwidth.data.panel import Panel
from halfwidth.forecast.schedule import months_with_targets
from halfwidth.portfolio.universe import history_lengths

LEAST_MONTHS = 12
# The paper's shares of its 67 years, and its lengths, which longer data does not stretch.
_UNTESTED_SHARE, _VALIDATION_SHARE = 0.55, 0.3
_LONGEST_TRAINING, _LONGEST_VALIDATION, _LONGEST_WINDOW = 240, 120, 240
_WINDOWS = (240, 180, 120, 60, 36, 24, 12, 6, 3)
_MOST_OPTIMISED = 500
_MOST_SELECTED = 100


@dataclass(frozen=True)
class Design:
    first_test: int
    validation_months: int
    interval_months: int
    covariance_months: int | None  # None: in some tested month no asset has enough history
    largest: int | None  # the size of the optimisers' universe, if all assets are too many
    selected: int

    def strategies(self) -> list[dict[str, Any]]:
        universe = {"universe": "large"} if self.largest else {}
        optimisers: list[dict[str, Any]] = [
            {"name": "MVE", "use": "mve"},
            {"name": "GMVP", "use": "gmvp"},
            *({"name": f"UA {p}", "use": "ua_mv", "confidence": p / 100} for p in (25, 50, 75)),
        ]
        selectors = {"FCI-FDR": "fci_fdr", "Naive-FDR": "naive_fdr", "Highest-K": "highest_k"}
        return [
            {"name": "EW", "use": "ew", **universe},
            *(
                entry | {"scale": "held_out"} | universe
                for entry in optimisers
                if self.covariance_months
            ),
            *({"name": name, "use": use, "k": self.selected} for name, use in selectors.items()),
        ]


def design_for(dataset: Dataset) -> Design:
    panel, months = dataset.panel, _last_unbroken_run(dataset)
    untested = min(int(_UNTESTED_SHARE * len(months)), _LONGEST_TRAINING + _LONGEST_VALIDATION)
    first_test = months.start + untested
    if len(months) >= 120:
        first_test += -first_test % 12  # a January, so that each refit tests one calendar year
    validation = _round_down(min(int(_VALIDATION_SHARE * untested), _LONGEST_VALIDATION))
    if untested == _LONGEST_TRAINING + _LONGEST_VALIDATION:
        validation = _LONGEST_VALIDATION
    history = history_lengths(panel)
    tested = [panel.rows(range(month, month + 1)) for month in range(first_test, months.stop)]
    counts = [rows.stop - rows.start for rows in tested]
    window = _covariance_window([history[rows] for rows in tested])
    has_sizes = panel.size is not None and all(
        (np.isfinite(panel.size[rows]) & (history[rows] >= (window or 0))).any() for rows in tested
    )
    return Design(
        first_test=first_test,
        validation_months=validation,
        interval_months=min(first_test - months.start - validation, _LONGEST_WINDOW),
        covariance_months=window,
        largest=_MOST_OPTIMISED if has_sizes and max(counts) > _MOST_OPTIMISED else None,
        selected=int(np.clip(np.median(counts) // 5, 1, _MOST_SELECTED)),
    )


def _last_unbroken_run(dataset: Dataset) -> range:
    """The months after the last one without a row to learn from; a test cannot cross that."""
    panel = dataset.panel
    known = months_with_targets(panel)
    lacking = np.setdiff1d(
        np.arange(known[0] if len(known) else panel.last_month, panel.last_month + 1), known
    )
    months = range(int(lacking[-1] + 1 if len(lacking) else known[0]), panel.last_month + 1)
    if len(months) >= LEAST_MONTHS:
        return months
    raise InputError(
        f"data.path: up to {month_label(panel.last_month)} there are only {len(months)} months "
        f"in a row with returns to forecast, and a backtest needs {LEAST_MONTHS} or more. "
        + (stray_dates(dataset.findings) or _why_so_short(panel, len(known)))
    )


def _why_so_short(panel: Panel, months_to_learn_from: int) -> str:
    months = panel.first_month + np.arange(len(panel.returns))
    has_returns = np.isfinite(panel.returns).any(axis=1)
    has_rows = np.isin(months + 1, panel.month) | (months < panel.month[0]) | (months == months[-1])
    gaps = [month_label(month) for month in months[~(has_returns & has_rows)][::-1]]
    if not gaps:
        return "Give a longer history."
    if not months_to_learn_from:
        return "No two months follow each other, and the data must be monthly."
    return f"There is a gap, with no usable rows for {some(gaps, 6)}. Fill it, or end before it."


def _round_down(months: int) -> int:
    return months - months % 12 if months >= 12 else months


def _covariance_window(histories: list[Any]) -> int | None:
    """The longest that half of the assets, or a full universe of them, have in every month."""
    reach = min(np.sort(each)[::-1][min(len(each) // 2, _MOST_OPTIMISED)] for each in histories)
    return next((window for window in _WINDOWS if window <= reach), None)
