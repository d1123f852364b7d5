"""A small unbalanced panel with a known signal, and a config that runs on it in a few seconds."""

import numpy as np
import polars as pl
import yaml

from halfwidth.core.months import month_end, month_index

FIRST_MONTH = month_index(1990, 1)
_NETWORK = {"hidden": [8, 4], "epochs": 8, "ensemble": 2, "learning_rate": 0.01}
EVERY_MODEL = {
    "net": _NETWORK | {"kind": "mlp"},
    "trees": {"kind": "boosted_trees"},
    "linear": {"kind": "ridge"},
    "basis": {"kind": "fourier"},
    "both": {"kind": "average", "of": ["net", "trees"]},
    "again": {"kind": "boosted_trees", "refit_with_validation": True, "target": "pooled"},
    "net again": _NETWORK | {"kind": "mlp", "refit_with_validation": True},
}


def small_frame(assets=24, months=120, seed=0):
    """Excess returns from 1990-01. A third of the assets enter late, leave early or have gaps."""
    random = np.random.default_rng(seed)
    value, quality, noise = random.standard_normal((3, months, assets))
    size = np.exp(random.standard_normal(assets) + 0.1 * random.standard_normal((months, assets)))
    returns = 0.04 * random.standard_normal((months, 1)) + 0.05 * noise + 0.005
    returns[1:] += 0.01 * value[:-1]
    present = np.ones((months, assets), bool)
    for asset in range(0, assets, 3):
        start = random.integers(months // 4, months - 12)
        absent = (slice(start), slice(start, None), slice(start, start + 2))[asset // 3 % 3]
        present[absent, asset] = False
    month, asset = np.nonzero(present)
    return pl.DataFrame(
        {
            "asset": [f"A{number:03d}" for number in asset],
            "month": [month_end(FIRST_MONTH + number) for number in month],
            "return": returns[present],
            "size": size[present],
            "value": value[present],
            "quality": quality[present],
        }
    )


def small_config(**sections):
    """Three refits, from 1997-01. A dict among ``sections`` is merged into its section."""
    config = {
        "name": "small",
        "data": {"path": "panel.parquet", "returns": "excess", "features": ["value", "quality"]},
        "schedule": {"first_test": "1997-01", "validation_months": 12},
        "model": dict(_NETWORK),
        "intervals": {"replicates": 8, "bootstrap_epochs": 2},
        "covariance": {"kind": "ledoit_wolf", "window_months": 48},
        "strategies": [
            {"name": "EW", "use": "ew"},
            {"name": "MVE", "use": "mve"},
            {"name": "UA 50", "use": "ua_mv", "confidence": 0.5},
            {"name": "FCI-FDR", "use": "fci_fdr", "k": 5},
        ],
    }
    for key, value in sections.items():
        config[key] = {**config.get(key, {}), **value} if isinstance(value, dict) else value
    if "models" in sections and "model" not in sections:
        del config["model"]
    return config


def write_study(folder, frame=None, **sections):
    """Write panel.parquet and config.yaml, and return the config's path."""
    folder.mkdir(parents=True, exist_ok=True)
    (small_frame() if frame is None else frame).write_parquet(folder / "panel.parquet")
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(small_config(**sections), sort_keys=False))
    return path
