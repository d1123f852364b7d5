"""What a user's code returned or raised. Nothing about it is trusted."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from halfwidth.core.arrays import Floats, Strings
from halfwidth.core.errors import HalfwidthError, raised_at
from halfwidth.portfolio.errors import PortfolioError

_LARGEST_WEIGHT = 1e12  # beyond this, returns and their squares stop meaning anything


def describe_exception(raised: BaseException, files: Collection[str]) -> str:
    """With the deepest line that is in one of the user's ``files``."""
    if isinstance(raised, HalfwidthError):
        return str(raised)
    place = raised_at(raised, lambda frame: frame.filename in files) or raised_at(raised)
    text = f"{type(raised).__name__}: {raised}{place}"
    if "read-only" in str(raised):
        text += ". A view's arrays are shared: change a .copy()."
    elif type(raised).__name__ == "FrozenInstanceError":
        text += ". To keep state on self, write @dataclass without frozen=True."
    elif isinstance(raised, MemoryError):
        text += ". Use fewer --workers or a smaller universe; finished work is cached."
    return text


def checked_weights(answer: Any, assets: Strings) -> Floats:
    weights = by_asset(answer, assets, "weights", absent=0.0)
    bad = np.flatnonzero(~(np.abs(weights) <= _LARGEST_WEIGHT))
    if len(bad):
        first = "NaN" if np.isnan(weights[bad[0]]) else f"{weights[bad[0]]:g}"
        raise PortfolioError(
            f"weights() returned {first} for {str(assets[bad[0]])!r}; {len(bad)} of the "
            f"{len(assets)} weights are NaN, infinite or absurdly large."
        )
    return weights


def by_asset(answer: Any, assets: Strings, method: str, absent: float) -> Floats:
    """One number for each asset. ``absent`` is for those that a labelled answer leaves out."""
    remedy = f"Return one number for each asset, {absent:g} where there is none."
    if answer is None:
        raise PortfolioError(f"{method}() returned None. {remedy}")
    try:
        values = np.ma.asarray(_in_order(answer, assets, method, absent))
    except (TypeError, ValueError) as error:
        raise PortfolioError(f"{method}() returned no array of numbers: {error}") from error
    if values.dtype.kind not in "fiu":
        raise PortfolioError(f"{method}() returned values of type {values.dtype}, not numbers.")
    if values.shape != assets.shape:
        got = f"length {len(values)}" if values.ndim == 1 else f"shape {values.shape}"
        raise PortfolioError(
            f"{method}() returned {got}, and the view has {len(assets)} assets. {remedy}"
        )
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def _in_order(answer: Any, assets: Strings, method: str, absent: float) -> Any:
    """A dict or a pandas Series goes by its labels: by position it could be silently wrong."""
    if not isinstance(answer, Mapping) and not (hasattr(answer, "items") and answer.ndim == 1):
        return answer
    labels, names = [label for label, _ in answer.items()], assets.tolist()
    if labels == list(range(len(names))):
        return [value for _, value in answer.items()]
    known = set(names)
    if strangers := [label for label in labels if label not in known]:
        raise PortfolioError(f"{method}() returned the label {strangers[0]!r}, not in view.assets.")
    if len(set(labels)) < len(labels):
        raise PortfolioError(f"{method}() returned two numbers for one asset.")
    return [answer.get(name, absent) for name in names]
