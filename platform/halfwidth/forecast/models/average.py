"""The equal-weighted average of other models' forecasts."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from halfwidth.config.forecast import ModelConfig
from halfwidth.forecast.models.model import Model, unread_keys
from halfwidth.forecast.sample import Scaling


class Average(Model):
    """It fits nothing. Its parts do, and ``FittedModel`` averages them."""

    ignored_keys = unread_keys("average")

    @classmethod
    def engine_name(cls, config: ModelConfig) -> str:
        return "average"


def common_scaling(parts: Sequence[Scaling]) -> Scaling:
    """For the average's residuals and basis: all that any part reads, and the mean of the levels.

    One pooled part is enough to move a month's mean forecast.
    """
    return Scaling(
        columns=reduce(np.union1d, (each.columns for each in parts)),
        lowest=min(each.lowest for each in parts),
        highest=max(each.highest for each in parts),
        mean=float(np.mean([each.mean for each in parts])),
        deviation=float(np.mean([each.deviation for each in parts])),
        within_month=all(each.within_month for each in parts),
    )
