"""How often the test of two models rejects where their skill is equal.

``PYTHONPATH=tests python -m support.model_sizes`` prints the table of docs/forecast-quality.md.
"""

import numpy as np

from halfwidth.evaluate.forecast_rows import ForecastRows
from halfwidth.evaluate.model_tests import model_tests

ASSETS = 30
WORLDS = {
    "Normal": {},
    "Fat tails and volatility clusters": {"degrees": 4, "clusters": 0.4},
    "Errors that last a year": {"held": 12},
    "Large errors, autocorrelated 0.7": {"persistence": 0.7, "error": 0.02},
    "Large errors that last a year": {"held": 12, "error": 0.02},
    "Five models, after Holm": {"models": 5, "degrees": 4, "clusters": 0.4},
}


def autoregression(random, rho, shape):
    """Down the first axis, with unit variance."""
    values = random.standard_normal(shape)
    for month in range(1, len(values) if rho else 0):
        values[month] = rho * values[month - 1] + np.sqrt(1 - rho**2) * values[month]
    return values


def draw(
    random, months, models=2, degrees=None, clusters=0.0, persistence=0.0, held=1, error=0.005
):
    """Each model errs by as much: in its level, in its bet on a factor, and asset by asset."""

    def shocks(*shape):
        if degrees is None:
            return random.standard_normal(shape)
        return random.standard_t(degrees, shape) * np.sqrt(1 - 2 / degrees)

    truth, exposure = 0.005 + 0.005 * random.standard_normal((months, ASSETS)), shocks(ASSETS)
    noise = 0.045 * shocks(months, 1) + 0.03 * shocks(months, 1) * exposure
    noise += 0.08 * shocks(months, ASSETS)
    returns = truth + noise * np.exp(clusters * autoregression(random, 0.9, (months, 1)))
    month, asset = np.indices(returns.shape, np.int32).reshape(2, -1)
    errors = autoregression(random, persistence, (months, models, ASSETS + 2))
    errors = errors[np.arange(months) // held]
    errors = errors[..., :1] + errors[..., 1:2] * exposure + errors[..., 2:]
    return {
        str(at): ForecastRows(
            month, asset, (truth + error * errors[:, at]).ravel(), returns.ravel()
        )
        for at in range(models)
    }


def rejections(months, samples, **world):
    """At the 5% level: the raw test, the cross-section's, and the raw t against ±1.96."""
    random, rejected = np.random.default_rng([1, months]), []
    for _ in range(samples):
        tests = model_tests(draw(random, months, **world))
        least = [tests[f"{prefix}holm_p_value"].min() for prefix in ("", "cross_section_")]
        rejected.append([*(p <= 0.05 for p in least), tests["t_stat"].max() > 1.96])
    return np.mean(rejected, axis=0)


if __name__ == "__main__":
    for name, world in WORLDS.items():
        samples = 400 if "models" in world else 1000
        rates = np.array([rejections(n, samples, **world) for n in (24, 60, 240)]).T
        cells = [" / ".join(f"{100 * rate:.1f}" for rate in test) for test in rates]
        print("|", " | ".join([name, *cells]), "|", flush=True)
