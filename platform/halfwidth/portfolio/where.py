"""A universe's ``where``: conditions on kept columns. A gap meets no condition."""

import math
from collections.abc import Mapping

import numpy as np

from halfwidth.config.portfolio import Bounds, Condition
from halfwidth.core.arrays import Bools
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.core.names import normalise
from halfwidth.data.panel import Column, Panel

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def meet_conditions(
    where: Mapping[str, Condition], panel: Panel, key: str
) -> tuple[dict[str, Bools], list[Finding]]:
    """For each column, which of the panel's rows meet its condition. ``key`` is the config's."""
    masks, findings = {}, []
    for name, condition in where.items():
        column, place = panel.kept.get(normalise(name)), f"{key}.{name}"
        if column is None:
            raise InputError(f"{place}: {not_kept(name, list(panel.kept))}")
        if isinstance(condition, Bounds):
            masks[name] = _between(column, condition, place)
            continue
        wanted = [condition] if isinstance(condition, str) else condition
        matches = {value: _equal(column, value, place) for value in wanted}
        masks[name] = np.logical_or.reduce(list(matches.values()))
        for value in (value for value, match in matches.items() if not match.any()):
            message = f"{place}: no asset ever has the value {value!r}.{_hint(column, value)}"
            if not masks[name].any():
                raise InputError(message)
            findings.append(Finding("warning", "universes", message))
    return masks, findings


def not_kept(name: str, kept: list[str]) -> str:
    known = f"data.keep has {some(kept)}" if kept else "data.keep is empty"
    hint = did_you_mean(normalise(name), kept) or " Add it there."
    return f"{name!r} is not a kept column: {known}.{hint}"


def _between(column: Column, bounds: Bounds, place: str) -> Bools:
    if column.labels is not None:
        raise InputError(
            f"{place}: min and max need numbers, and the column is text, such as "
            f"{str(column.labels[-1])!r}. List the values to keep, as [a, b]."
        )
    low = -np.inf if bounds.min is None else bounds.min
    high = np.inf if bounds.max is None else bounds.max
    inside = (column.values >= low) & (column.values <= high)
    return np.asarray(inside | _is(column, low) | _is(column, high))


def _equal(column: Column, value: str, place: str) -> Bools:
    if column.labels is not None:
        return np.asarray(((column.labels == value.strip()) & (column.labels != ""))[column.values])
    try:
        number = _TRUTHS[value.lower()] if value.lower() in _TRUTHS else float(value)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{place}: the column holds numbers, and {value!r} is not one. For a range, write "
            "{min: 5, max: 10}."
        )
    return _is(column, number)


def _is(column: Column, number: float) -> Bools:
    """A file of float32 holds 0.1 as 0.10000000149, and its user means that. Codes are exact."""
    stored = number if number.is_integer() or abs(number) > 1e30 else float(np.float32(number))
    return np.asarray((column.values == number) | (column.values == stored))


def _hint(column: Column, value: str) -> str:
    if column.labels is None:
        known = column.values[np.isfinite(column.values)]
        return f" Its values run from {known.min():g} to {known.max():g}." if len(known) else ""
    labels = [label for label in column.labels.tolist() if label]
    same = [label for label in labels if label.casefold() == value.casefold()]
    nearest = f" Did you mean {same[0]!r}?" if same else did_you_mean(value, labels)
    return nearest or f" Its values are {some([repr(label) for label in labels])}."
