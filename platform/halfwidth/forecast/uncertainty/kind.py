"""A kind of error as a run carries it, with the checks on its answers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from halfwidth.core.arrays import Floats
from halfwidth.core.errors import InputError, raised_at
from halfwidth.core.plugins.instances import instantiate
from halfwidth.forecast.source import Source
from halfwidth.forecast.uncertainty.method import Forecasts


@dataclass(frozen=True)
class ErrorKind:
    """It holds no object of a user's class, so that a worker without the file can unpickle it."""

    name: str  # a built-in name, or a user's place:Name
    needs: frozenset[str]  # fields of Forecasts
    source: Source = field(compare=False)  # of the IntervalMethod's class

    @cached_property
    def key(self) -> str:
        return self.source.version

    @property
    def is_own(self) -> bool:
        return ":" in self.name

    @property
    def needs_bootstrap(self) -> bool:
        return bool(self.needs & {"se_bootstrap", "draws"})

    def se(self, forecasts: Forecasts) -> Floats:
        return self._ask("se", forecasts)

    def half_width(self, forecasts: Forecasts, confidence: float, tests: int = 1) -> Floats:
        if not 0 <= confidence < 1:
            raise InputError(f"confidence must be at least 0 and below 1, not {confidence}")
        return self._ask("half_width", forecasts, confidence, tests)

    def _ask(self, method: str, forecasts: Forecasts, *arguments: Any) -> Floats:
        if lacking := sorted(need for need in self.needs if getattr(forecasts, need) is None):
            raise InputError(
                f"these forecasts have no {self.name} error, which needs {' and '.join(lacking)}"
            )
        kind, rows = self.source.load(), len(forecasts.forecast)
        try:
            answer = np.array(
                getattr(instantiate(self.source, {}), method)(forecasts, *arguments), np.float64
            )
        except (Exception, SystemExit) as error:
            place = raised_at(error, lambda frame: frame.name in ("se", "half_width"))
            raise InputError(
                f"{kind.__name__}.{method} raised {type(error).__name__}: {error}{place}."
            ) from error
        if answer.shape != (rows,):
            raise InputError(
                f"{kind.__name__}.{method} must return one number a row, but for {rows} rows it "
                f"returned the shape {answer.shape}."
            )
        if len(wrong := answer[~((answer >= 0) & (answer < np.inf))]):
            raise InputError(
                f"{kind.__name__}.{method} returned {wrong[0]}. It must be finite and at least 0, "
                "also for a portfolio in cash, whose row is all zeros."
            )
        return answer
