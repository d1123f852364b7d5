"""The ``covariance`` section made ready: any estimator with ``fit`` and ``covariance_``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dpotrf

from halfwidth.config.covariance import CovarianceConfig, CovarianceKind
from halfwidth.core.arrays import Floats
from halfwidth.core.digest import digest
from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin
from halfwidth.core.plugins.instances import instantiate
from halfwidth.portfolio.answers import describe_exception
from halfwidth.portfolio.errors import PortfolioError
from halfwidth.portfolio.remarks import RISK_SCALE
from halfwidth.portfolio.risk.covariance import Covariance, DenseCovariance
from halfwidth.portfolio.risk.estimators import LedoitWolf, Poet, SampleCovariance

COVARIANCE_PLUGINS = "halfwidth.covariances"
RISK_MODEL = "risk_model"  # as an input of a decision
_BUILT_IN = {"poet": Poet, "ledoit_wolf": LedoitWolf, "sample": SampleCovariance}
# Of the sample's variances. Robust and weighted estimates stay inside; annual ones do not.
_PLAUSIBLE_SCALE = (0.1, 8.0)
_ROUNDING = 1e-5  # in correlation: float32's rounding passes


@dataclass(frozen=True)
class RiskModel:
    window_months: int
    kind: CovarianceKind | None = "poet"
    plugin: Plugin | None = None  # in place of ``kind``
    parameters: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    @classmethod
    def of(cls, config: CovarianceConfig, seed: int) -> Self:
        """Raises InputError if a user's estimator cannot be built."""
        if config.use is None:
            return cls(config.window_months, config.kind)
        try:
            plugin = Plugin.find(config.use, COVARIANCE_PLUGINS)
            plugin.load()
        except InputError as error:
            raise InputError(f"covariance.{error}") from error
        model = cls(config.window_months, config.kind, plugin, config.parameters, seed)
        try:
            estimator = model._estimator()
            # scikit-learn's own check, which it otherwise makes only when it fits.
            if hasattr(estimator, "_parameter_constraints"):
                estimator._validate_params()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"covariance.use: building {plugin.name} from covariance.parameters raised "
                f"{type(error).__name__}: {error}"
            ) from error
        if not hasattr(estimator, "fit"):
            raise InputError(
                f"covariance.use: {plugin.name} needs a method fit(returns) that sets "
                "self.covariance_, as scikit-learn's estimators of covariance have."
            )
        return model

    @cached_property
    def key(self) -> str:
        if self.plugin is None:
            return digest(self.window_months, self.kind)
        return digest(
            self.window_months, self.plugin.strict_version, repr(self.parameters), self.seed
        )

    @property
    def is_regularised(self) -> bool:
        """Whether it is known to need no more months than assets."""
        return self.kind in ("poet", "ledoit_wolf")

    def estimate(self, returns: Floats) -> Covariance:
        """``returns`` is months × assets, with no gaps."""
        if self.plugin is None:
            fitted = self._estimator().fit(returns)
            return getattr(fitted, "estimate_", None) or DenseCovariance(fitted.covariance_)
        try:
            estimator = self._estimator()
            estimator.fit(returns.copy())
            return _checked(np.array(estimator.covariance_, np.float64), returns)
        except (Exception, SystemExit) as error:
            cause = describe_exception(error, self.plugin.files)
            raise PortfolioError(f"covariance.use: {self.plugin.name} failed: {cause}") from error

    def _estimator(self) -> Any:
        if self.plugin is None:
            return _BUILT_IN[str(self.kind)]()
        estimator = instantiate(self.plugin, self.parameters)
        settings = estimator.get_params() if hasattr(estimator, "set_params") else {}
        for name, value in settings.items():
            if name.endswith("random_state") and value is None:
                estimator.set_params(**{name: self.seed % 2**32})
        return estimator


def _checked(matrix: Floats, returns: Floats) -> Covariance:
    assets = returns.shape[1]
    if matrix.shape != (assets, assets) and not matrix.size == assets == 1:
        raise PortfolioError(
            f"covariance_ has shape {matrix.shape}, for {assets} assets. The returns' rows are "
            "months and their columns are assets."
        )
    matrix = matrix.reshape(assets, assets)
    if not np.isfinite(matrix).all() or not (matrix.diagonal() > 0).all():
        raise PortfolioError("covariance_ must be finite, with every variance above 0.")
    correlation = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    if (np.abs(correlation - correlation.T) > _ROUNDING).any():
        raise PortfolioError("covariance_ is not symmetric.")
    if dpotrf(correlation + _ROUNDING * np.eye(assets))[1]:
        raise PortfolioError("covariance_ gives some portfolios a negative variance.")
    scale = np.median(matrix.diagonal() / returns.var(axis=0))
    plausible = _PLAUSIBLE_SCALE[0] <= scale <= _PLAUSIBLE_SCALE[1]
    remarks = frozenset(() if plausible else [RISK_SCALE])
    return DenseCovariance((matrix + matrix.T) / 2, remarks=remarks)
