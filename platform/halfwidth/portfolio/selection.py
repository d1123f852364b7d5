"""Choosing which assets to hold."""

from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from halfwidth.core.arrays import Bools, Floats
from halfwidth.portfolio.apportion import apportion, group_numbers
from halfwidth.portfolio.labels import is_series, labelled_like, shuffled_ids
from halfwidth.portfolio.ties import highest, highest_by_group


def equal_weight_top(
    scores: ArrayLike, k: int, among: ArrayLike | None = None, within: ArrayLike | None = None
) -> Floats:
    """Equal weights, summing to 1, on the ``k`` highest scores.

    Ties go to the earlier position, which in a view is the earlier asset id. A run reports the
    months in which they decided.

    With ``within``, the ``k`` places are shared among the groups in proportion to their counts of
    assets, whether or not those may be held, and go to the highest scores of each. Places left by
    rounding go to the largest remainders, then the larger group, then the one that appears first.
    Places that a group cannot fill are shared among the others in the same way.

    Args:
        scores: A number for each asset, such as ``view.forecast``. NaN or −∞ rules an asset out.
        k: How many assets to hold. Where fewer may be held, they share the whole.
        among: True for each asset that may be held. By default all may.
        within: Each asset's group, as text or a code. The gaps are a group of their own.

    Returns:
        A weight for each asset, all 0 if none may be held. A pandas Series whose asset ids are not
        in the view's order gives a Series with those ids.
    """
    values = np.asarray(scores, np.float64)
    if values.ndim != 1:
        raise ValueError(f"scores must have one number for each asset, not shape {values.shape}")
    if k < 1:
        raise ValueError(f"k must be 1 or more, not {k}")
    allowed = values > -np.inf
    if among is not None:
        mask = np.asarray(_aligned(among, scores, "among"))
        if mask.dtype != np.bool_ or mask.shape != values.shape:
            raise ValueError("among must be True or False for each asset, as `flags == 1` is")
        allowed &= mask
    candidates = np.flatnonzero(allowed)
    if within is None:
        chosen = candidates[highest(values[candidates], k)]
    else:
        labels = np.asarray(_aligned(within, scores, "within"))
        if labels.shape != values.shape:
            raise ValueError("within must have a group for each asset, as view.column(NAME) has")
        groups = group_numbers(labels)
        sizes = np.bincount(groups)
        places = apportion(k, sizes, np.bincount(groups[candidates], minlength=len(sizes)))
        chosen = candidates[highest_by_group(values[candidates], groups[candidates], places)]
    weights = np.zeros(len(values))
    weights[chosen] = 1 / max(len(chosen), 1)
    return cast(Floats, labelled_like(weights, scores))


def _aligned(given: Any, scores: Any, name: str) -> Any:
    if shuffled_ids(scores) is None and shuffled_ids(given) is None:
        return given
    if not (is_series(scores) and is_series(given)):
        raise ValueError(
            f"of scores and {name}, one is a Series in an order of its own, and the other has no "
            "labels to match it by. Index both by view.assets"
        )
    own, wanted = (each.index.get_level_values(-1) for each in (given, scores))
    if not wanted.isin(own).all():
        raise ValueError(f"{name} lacks some assets of scores. Index both by view.assets")
    return given.set_axis(own).reindex(wanted)


def false_discovery_selection(
    p_values: ArrayLike, fdr: float, procedure: Literal["bh", "by"] = "bh"
) -> Bools:
    """Which of many tests pass, with a limit on the share of passes that are due to chance.

    Benjamini-Hochberg keeps the i least of m p-values, for the greatest i whose p-value is at most
    fdr·i/m. Benjamini-Yekutieli first divides ``fdr`` by 1 + 1/2 + … + 1/m.

    Args:
        p_values: One for each asset. A NaN is an asset that was not tested, and is not counted.
        fdr: The false-discovery rate, such as 0.05.
        procedure: ``bh`` for Benjamini-Hochberg, or ``by`` for Benjamini-Yekutieli, which is
            stricter and holds however the tests are related.

    Returns:
        True for each asset that passes. A pandas Series is treated as by ``equal_weight_top``.
    """
    values = np.asarray(p_values, np.float64)
    tested = np.sort(values[~np.isnan(values)])
    if np.any((tested < 0) | (tested > 1)):
        raise ValueError("p-values must lie between 0 and 1")
    if not 0 < fdr < 1:
        raise ValueError(f"fdr must lie between 0 and 1, not {fdr}")
    if procedure not in ("bh", "by"):
        raise ValueError(f"procedure must be bh or by, not {procedure!r}")
    ranks = np.arange(1, len(tested) + 1)
    dependence = np.sum(1 / ranks) if procedure == "by" else 1.0
    # A p-value that lies on the line passes, whichever way the products round.
    passing = tested[tested * len(tested) * dependence <= fdr * ranks * (1 + 1e-12)]
    return cast(Bools, labelled_like(values <= float(passing.max(initial=-1.0)), p_values))
