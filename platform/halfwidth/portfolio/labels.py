"""pandas Series among the arguments that a strategy gives us, which may not be in order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from halfwidth.core.arrays import Strings
from halfwidth.portfolio.remarks import SHUFFLED, note


def in_order_of(values: Any, assets: Sequence[str] | Strings) -> Any:
    """A Series of asset ids goes by its labels. Anything else is left as it is."""
    if (ids := shuffled_ids(values)) is None:
        return values
    places = {label: at for at, label in enumerate(ids)}
    if len(ids) != len(assets) or places.keys() != set(assets):
        raise ValueError("the index of a Series must have each of view.assets once")
    return np.asarray(values)[[places[asset] for asset in assets]]


def shuffled_ids(values: Any) -> list[str] | None:
    """The labels of a Series whose ids are not sorted, as a view's are."""
    if not is_series(values):
        return None
    labels = values.index.get_level_values(-1)  # groupby.apply puts the group before the id
    if labels.is_monotonic_increasing:
        return None
    if all(isinstance(label, str) for label in labels) and labels.is_unique:
        return list(labels)
    note(SHUFFLED)  # row numbers do not tell whether it was sorted into the view's order or out
    return None


def is_series(values: Any) -> bool:
    return hasattr(getattr(values, "index", None), "get_level_values")


def labelled_like(answer: Any, given: Any) -> Any:
    """With the labels of ``given`` if it is shuffled, so that they are not lost on the way back."""
    ids = shuffled_ids(given)
    return answer if ids is None else type(given)(answer, ids)
