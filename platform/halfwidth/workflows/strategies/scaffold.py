"""A new strategy's first two files."""

import keyword
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from halfwidth.core.errors import InputError

_STRATEGY = '''\
from dataclasses import dataclass
import numpy as np
from halfwidth import MarketView, Strategy, equal_weight_top


@dataclass(frozen=True)
class {name}(Strategy):
    """Hold the k assets whose intervals have the highest lower ends."""

    k: int = 10
    confidence: float = 0.5

    def weights(self, view: MarketView) -> np.ndarray:
        return equal_weight_top(view.forecast - view.half_width(self.confidence), self.k)
'''
_TEST = """\
import numpy as np
from {module} import {name}

from halfwidth import MarketView


def test_gives_each_asset_a_finite_weight():
    view = MarketView.example(assets=30)
    weights = {name}().weights(view)
    assert weights.shape == (30,)
    assert np.isfinite(weights).all()


def test_prefers_a_sure_forecast_to_a_higher_but_vague_one():
    view = MarketView.example(forecast=[0.02, 0.01], se=[0.05, 0.001])
    assert {name}(k=1).weights(view).tolist() == [0.0, 1.0]
"""
_IMPORTED = ("MarketView", "Strategy")


@dataclass(frozen=True)
class Scaffold:
    name: str
    strategy: Path
    test: Path


def write_strategy(name: str, folder: Path) -> Scaffold:
    """``LowerBound``, ``lower-bound`` and ``lower_bound`` are the same. No file is replaced."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([ _-][A-Za-z0-9]+)*", name) or len(name) > 60:
        raise InputError(
            f"{name!r} cannot name a Python class. Use up to 60 letters, digits, - and _, starting "
            "with a letter, as in lower_bound."
        )
    words = re.split(r"[ _-]|(?<=[a-z0-9])(?=[A-Z])", name)
    module, kind = "_".join(words).lower(), "".join(w[0].upper() + w[1:] for w in words)
    made = Scaffold(kind, folder / f"{module}.py", folder / f"test_{module}.py")
    for path in (made.strategy, made.test):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists, and was left as it is. Choose another name.")
    reserved = keyword.iskeyword(module) or keyword.iskeyword(kind) or kind in _IMPORTED
    if reserved or find_spec(module):
        raise InputError(
            f"{name!r} would hide a name that Python or a package uses. Try my_{module}."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        made.strategy.write_text(_STRATEGY.format(name=kind), "utf-8")
        made.test.write_text(_TEST.format(name=kind, module=module), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error}. Choose another --out.") from error
    return made
