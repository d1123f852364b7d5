"""From the name of a kind of error to that kind, tried out if it is a user's."""

import inspect
from dataclasses import fields

import numpy as np

from halfwidth.config.forecast import check_error_name
from halfwidth.core.arrays import Arrays, Floats
from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin
from halfwidth.forecast.block import ForecastBlock, interquartile_error
from halfwidth.forecast.source import BuiltIn, InMemory, Source
from halfwidth.forecast.uncertainty.analytic import Analytic
from halfwidth.forecast.uncertainty.bootstrap import Bootstrap
from halfwidth.forecast.uncertainty.conservative import Conservative
from halfwidth.forecast.uncertainty.kind import ErrorKind
from halfwidth.forecast.uncertainty.method import Forecasts, IntervalMethod

_BUILT_IN = {"analytic": Analytic, "bootstrap": Bootstrap, "conservative": Conservative}
_FIELDS = [field.name for field in fields(Forecasts)]
_TRIAL_SIZES = np.array([1e-3, 1e-4, 1e-2, 3e-4, 0])  # the last row is a portfolio in cash


def resolve_error(name: str | type[IntervalMethod], key: str = "error") -> ErrorKind:
    """An InputError's message starts with ``key``."""
    try:
        if isinstance(name, type):
            return _tried(_kind(f"{name.__module__}:{name.__name__}", InMemory(name)))
        if (name := check_error_name(str(name))) in _BUILT_IN:
            return _kind(name, BuiltIn(_BUILT_IN[name]))
        return _tried(_kind(name, Plugin.find(name)))
    except (InputError, ValueError) as error:
        raise InputError(f"{key}: {str(error).removeprefix('use: ')}") from error


def _kind(name: str, source: Source) -> ErrorKind:
    found = source.load()
    if not (isinstance(found, type) and issubclass(found, IntervalMethod)):
        raise InputError(f"{name} must be a subclass of halfwidth.IntervalMethod.")
    if inspect.isabstract(found):
        raise InputError(f"{found.__name__} must define se(self, forecasts).")
    if not isinstance(found.needs, tuple | list) or any(x not in _FIELDS for x in found.needs):
        raise InputError(
            f"{found.__name__}.needs must be a tuple drawn from {', '.join(_FIELDS)}, but is "
            f"{found.needs!r}."
        )
    return ErrorKind(name, frozenset(found.needs) - {"forecast"}, source)


def _tried(kind: ErrorKind) -> ErrorKind:
    """A table asks about a year's rows at once, and a strategy about those of its universe. So a
    rule that mixed rows would give one forecast two errors, and one of them from later months.
    """
    arrays, rows = _made_up(), range(len(_TRIAL_SIZES))
    others = set(_FIELDS) - {"forecast"} - kind.needs
    for given in (arrays, {name: arrays[name] for name in arrays if name not in others}):
        block = ForecastBlock.from_arrays(given)
        try:
            together = _answers(block, kind)
            alone = np.hstack([_answers(block.take(slice(row, row + 1)), kind) for row in rows])
        except InputError as error:
            cause = "made-up forecasts" if given is arrays else "only the fields in its needs"
            raise InputError(f"tried on {cause}, {error}") from error
        if not np.allclose(together, alone, rtol=1e-4, atol=0):
            raise InputError(
                f"{kind.name} gave a row another answer alone than among others. Each answer must "
                "come from its own row, with no random numbers."
            )
    return kind


def _answers(block: ForecastBlock, kind: ErrorKind) -> Floats:
    return np.array([block.se(kind), block.half_width(0.95, kind), block.half_width(0.5, kind, 9)])


def _made_up() -> Arrays:
    random, sizes = np.random.default_rng(0), _TRIAL_SIZES[:, None]
    loadings = (sizes * random.standard_normal((len(sizes), 240))).astype(np.float32)
    draws = (15 * sizes * random.standard_normal((len(sizes), 100))).astype(np.float32)
    return {
        "month": np.zeros(len(sizes), np.int32),
        "asset": np.arange(len(sizes)).astype(str),
        "forecast": 10 * _TRIAL_SIZES * random.standard_normal(len(sizes)),
        "se_analytic": np.linalg.norm(loadings.astype(np.float64), axis=1),
        "se_bootstrap": interquartile_error(draws),
        "se_given": 15 * _TRIAL_SIZES,
        "loadings": loadings,
        "draws": draws,
    }
