"""The paper's figure: the portfolio's t-statistics under each error, against N(0, 1)."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from halfwidth.workflows.coverage.summary import Estimates

_TITLES = {
    "analytic": "Closed form",
    "bootstrap": "Bootstrap, η per month",
    "wrong_asset": "Wrong: η per asset",
    "wrong_asset_month": "Wrong: η per asset-month",
}
_LEAST_REACH = 4.0


def draw_histograms(outcomes: Mapping[str, Estimates], world: str, path: Path) -> None:
    shown = [error for error in _TITLES if error in outcomes]
    figure = Figure(figsize=(3.1 * len(shown), 3.1), layout="constrained")
    figure.suptitle(f"{world}: (forecast − truth) / se of the equal-weighted portfolio", size=11)
    for axes, error in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        values = outcomes[error].t_statistics[:, 0]
        values = values[np.isfinite(values)]
        if len(values) < 2:
            axes.set_title(f"{_TITLES[error]}\ntoo few finite values", size=10)
            continue
        reach = max(_LEAST_REACH, np.abs(values).max())
        bins = np.linspace(-reach, reach, 1 + int(np.clip(1.3 * np.sqrt(len(values)), 10, 40)))
        axes.hist(values, bins.tolist(), density=True, color="#7fa6d0", edgecolor="white")
        grid = np.linspace(-reach, reach, 801)
        normal = np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
        axes.plot(grid, normal, color="#22272e", linewidth=1.2, label="N(0, 1)")
        spread = f"s.d. {values.std(ddof=1):.2f}, {len(values):,} replications"
        axes.set_title(f"{_TITLES[error]}\n{spread}", size=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=8, loc="upper right")
    figure.savefig(path, dpi=90)
