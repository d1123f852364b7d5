"""A synthetic panel of any size, written a year at a time, and a config that runs on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import yaml
from scipy.special import ndtr

from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import InputError
from halfwidth.core.months import month_end, month_index, month_label
from halfwidth.workflows.coverage.worlds import STOCK_DEVIATIONS, STOCK_MEANS, stock_structure

_LAST_MONTH = month_index(2021, 12)
_PERSISTENCE = 0.9
_MISSING_SHARE = 0.05
_MEAN_LIFE_MONTHS = 120
_LASTING_SHARE = 0.4  # the largest never leave, so that universes with a long history are full
_PAPER_MONTHS, _PAPER_TRAINING, _PAPER_VALIDATION = 804, 216, 120
_LIMITS = {"assets": (10, 10**6), "months": (48, 2400), "characteristics": (3, 2000)}


@dataclass(frozen=True)
class Simulation:
    """The defaults are the size of the paper's study: 3 million rows."""

    assets: int = 3732  # listed in each month
    months: int = _PAPER_MONTHS
    characteristics: int = 123
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            if not least <= getattr(self, name) <= most:
                raise InputError(f"--{name}: give a number from {least} to {most:,}.")

    def write(self, folder: Path, overwrite: bool = False) -> Path:
        """Write ``panel.parquet`` and ``config.yaml``, and return the config's path."""
        panel, config = folder / "panel.parquet", folder / "config.yaml"
        if folder.is_file():
            raise InputError(f"{folder} is a file. Give a folder to write into.")
        for path in (panel, config):
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists. Give another folder, or add --overwrite.")
        months = self._months()
        with write_atomically(panel) as temporary:
            first = next(months).to_arrow()
            with pq.ParquetWriter(temporary, first.schema, use_dictionary=["asset"]) as writer:
                writer.write_table(first)
                while year := list(islice(months, 12)):
                    writer.write_table(pl.concat(year).to_arrow())
        with write_atomically(config) as temporary:
            text = yaml.safe_dump(self._config(), sort_keys=False, default_flow_style=None)
            temporary.write_text(text, "utf-8")
        return config

    def _months(self) -> Iterator[pl.DataFrame]:
        random, shape = np.random.default_rng(self.seed), (self.characteristics, self.assets)
        state = random.standard_normal(shape, np.float32)
        ids, scale = np.arange(self.assets), np.sort(random.normal(6, 2, self.assets))[::-1]
        may_leave = ids >= _LASTING_SHARE * self.assets
        names = [f"x{number + 1}" for number in range(self.characteristics)]
        for month in range(_LAST_MONTH - self.months + 1, _LAST_MONTH + 1):
            alpha, betas, noise = stock_structure(ndtr(state[:3].T))
            factors = random.normal(STOCK_MEANS, STOCK_DEVIATIONS)
            returns = alpha + betas @ factors + random.normal(0, noise)
            news = random.standard_normal(shape, np.float32)
            state = _PERSISTENCE * state + (1 - _PERSISTENCE**2) ** 0.5 * news
            seen = np.where(random.random(shape, np.float32) < _MISSING_SHARE, np.nan, state)
            yield pl.DataFrame(
                {
                    "asset": pl.Series(ids).cast(pl.String),
                    "month": [month_end(month)] * self.assets,
                    "return": returns.clip(min=-0.99),
                    "size": np.exp(scale + random.normal(0, 0.2, self.assets)),
                    **dict(zip(names, seen, strict=True)),
                },
                nan_to_null=True,
            )
            leaving = may_leave & (random.random(self.assets) < 1 / _MEAN_LIFE_MONTHS)
            ids = np.where(leaving, ids.max() + leaving.cumsum(), ids)

    def _config(self) -> dict[str, Any]:
        """The paper's design, with the schedule and the universes scaled to the panel."""
        share = min(self.months / _PAPER_MONTHS, 1)
        validation = round(_PAPER_VALIDATION * share)
        before = round(_PAPER_TRAINING * share) + validation
        window = min(240, before)
        largest = {"largest": max(5, min(1000, self.assets // 3)), "history_months": window}
        k = max(2, min(100, self.assets // 10))
        large, wide = {"universe": "large"}, {"universe": "ex_micro", "k": k}
        return {
            "name": "simulated",
            "data": {
                "path": "panel.parquet",
                "returns": "excess",
                "features": [f"x{number + 1}" for number in range(self.characteristics)],
            },
            "schedule": {
                "first_test": month_label(_LAST_MONTH - self.months + 1 + before),
                "validation_months": validation,
            },
            "covariance": {"window_months": window},
            "universes": {"large": largest, "ex_micro": {"min_size_quantile": 0.25}},
            "strategies": [
                *({"name": use.upper(), "use": use, **large} for use in ("mve", "gmvp", "ew")),
                *(
                    {"name": f"UA {level}", "use": "ua_mv", **large, "confidence": level / 100}
                    for level in (25, 50, 75)
                ),
                {"name": "FCI-FDR", "use": "fci_fdr", **wide},
                {"name": "Naive-FDR", "use": "naive_fdr", **wide},
                {"name": "Highest-K", "use": "highest_k", **wide},
            ],
        }
