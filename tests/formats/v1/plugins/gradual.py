from dataclasses import dataclass
from typing import Annotated
from pydantic import Field
from halfwidth import Constraints, Strategy


@dataclass(frozen=True)
class Gradual(Strategy):
    speed: Annotated[float, Field(gt=0, le=1)] = 0.5
    needs = ("se", "covariance")

    def weights(self, view):
        limits = Constraints(long_only=True, max_leverage=1)
        target = view.optimise(
            view.forecast, 5, half_width=view.half_width(0.5), constraints=limits
        )
        return self.speed * target + (1 - self.speed) * view.previous_weights
