"""The small study with a model of every sort under ``models``, and the files that they name."""

import polars as pl

from support.studies import small_config, small_frame, write_study

OWN = "réseau/1 + <b>"
_FILES = {
    "penalties.py": "PENALTY = 100.0\n",
    "own.py": """
import numpy as np
from halfwidth import Model
from penalties import PENALTY

class Own(Model):
    def fit(self, train, validation, random):
        gram = train.x.T @ train.x + PENALTY * np.eye(train.x.shape[1])
        self.slopes = np.linalg.solve(gram, train.x.T @ train.y)

    def predict(self, x):
        return x @ self.slopes
""",
    "doubled.py": """
from halfwidth import IntervalMethod

class Doubled(IntervalMethod):
    needs = ("se_analytic",)

    def se(self, forecasts):
        return 2 * forecasts.se_analytic
""",
}
_FILES["part.py"] = _FILES["own.py"].replace("PENALTY *", "9 * PENALTY *")


def write_models_study(folder):
    """A strategy and a model are both named ``trees``."""
    models = {
        "net": small_config()["model"],
        "trees": {"kind": "boosted_trees", "leaves": 3, "rounds": 10, "leaf_rows": 50},
        OWN: {"use": "own.py:Own", "error": "doubled.py:Doubled"},
        "both": {"kind": "average", "of": ["trees", {"kind": "ridge"}, {"use": "part.py:Own"}]},
        "mine": {"forecasts": "mine.csv"},
    }
    strategies = [
        {"name": "EW", "use": "ew"},
        {"name": "UA", "use": "ua_mv", "confidence": 0.25, "model": "both"},
        {"name": "trees", "use": "mve", "model": "trees"},
        {"name": "Given", "use": "mve", "model": "mine"},
    ]
    config = write_study(folder, models=models, strategies=strategies)
    for name, source in _FILES.items():
        (folder / name).write_text(source)
    forecast = 0.005 + 0.003 * pl.col("value").shift().over("asset").fill_null(0)
    table = small_frame().select("month", "asset", forecast=forecast, se=pl.lit(0.004))
    table.write_csv(folder / "mine.csv")
    return config
