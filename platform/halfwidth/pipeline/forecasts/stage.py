"""The forecast stage: every model of a run, trained side by side or read from a table."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import polars as pl

from halfwidth.config.backtest import BacktestConfig
from halfwidth.config.models import Forecaster
from halfwidth.core.arrays import Arrays
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, some
from halfwidth.core.store import Store
from halfwidth.data.panel import Panel
from halfwidth.evaluate.drivers import DRIVER_SCHEMAS
from halfwidth.forecast.recipe import Recipe
from halfwidth.forecast.schedule import tested_months
from halfwidth.forecast.table import with_models
from halfwidth.pipeline.forecasts.duration import RefitSeconds
from halfwidth.pipeline.forecasts.given import GivenForecasts, GivenTable
from halfwidth.pipeline.forecasts.keys import whole_model_key
from halfwidth.pipeline.forecasts.refits import RefitResults, Refits
from halfwidth.pipeline.forecasts.source import ForecastSource, ModelOutput
from halfwidth.pipeline.forecasts.units import ForecastGraph, gram_spans
from halfwidth.runtime.graph import Graph
from halfwidth.runtime.units import Executor, Shared, Unit


@dataclass(frozen=True)
class ForecastOutput:
    models: dict[str, ModelOutput]
    is_named: bool  # whether the config has ``models``
    findings: list[Finding]

    @property
    def sources(self) -> dict[str, list[ForecastSource]]:
        return {name: each.sources for name, each in self.models.items()}

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        return {name: each.table for name, each in self.models.items()}

    @property
    def table(self) -> pl.DataFrame:
        return self.stack(self.tables)

    @property
    def refits(self) -> pl.DataFrame:
        return self.stack({name: each.refits for name, each in self.models.items()})

    @property
    def engines(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.models.values() for name in each.engines))

    @property
    def drivers(self) -> dict[str, pl.DataFrame]:
        """A table of forecasts has no rows in them."""
        return {
            table: with_models(
                {
                    name: each.drivers.get(table, pl.DataFrame(schema=schema))
                    for name, each in self.models.items()
                }
            )
            for table, schema in DRIVER_SCHEMAS.items()
        }

    def stack(self, tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
        """One table from each model's. It has a ``model`` column if the models are named."""
        return with_models(tables) if self.is_named else next(iter(tables.values()))


class ForecastStage:
    """Building it checks all that it can; ``run`` does the work.

    ``months`` stands in for the schedule's test months, and ``check_months`` may refuse them.
    """

    def __init__(
        self,
        config: BacktestConfig,
        panel: Panel,
        months: range | None = None,
        check_months: Callable[[range], None] = lambda months: None,
    ) -> None:
        self._config, self.forecasters = config, {each.name: each for each in config.forecasters}
        tables = {}
        for name, each in self.forecasters.items():
            if each.table is not None:
                with _naming(each):
                    tables[name] = GivenTable.read(each.table, each.reading(config.data.reading))
        self.months = months or tested_months(config.schedule, panel)
        ended: dict[str, list[Finding]] = {}
        if tables and not months and config.schedule.last_test is None:
            name = min(tables, key=lambda name: tables[name].last_month)
            self.months, ended[name] = tables[name].end(self.months, len(self.forecasters) > 1)

        built: dict[str, GivenForecasts | Refits] = {}
        for name, table in tables.items():
            with _naming(self.forecasters[name]):
                span = config.schedule.refit_every_months
                built[name] = GivenForecasts(table, panel, self.months, span)
        check_months(self.months)  # before the schedule's own refusal, which knows no stray rows
        for name, each in self.forecasters.items():
            if each.model is not None:
                with _naming(each):
                    built[name] = Refits(config, each, panel, self.months)
        self.models = {name: built[name] for name in self.forecasters}
        self.findings = self._merged(
            {name: [*ended.get(name, []), *each.findings] for name, each in self.models.items()}
        )

    @property
    def trained(self) -> dict[str, Refits]:
        return {name: each for name, each in self.models.items() if isinstance(each, Refits)}

    @property
    def fits(self) -> list[Recipe]:
        """Every model that is trained, an average's parts among them."""
        return [fit for model in self.trained.values() for fit in model.recipe.fits]

    @property
    def available(self) -> dict[str, set[str]]:
        """The fields that each model's ForecastBlocks will have."""
        return {name: each.available for name, each in self.models.items()}

    def run(
        self,
        panel: Shared,
        executor: Executor,
        store: Store,
        with_drivers: bool = False,
        before_bootstrap: Callable[[], None] = lambda: None,
    ) -> ForecastOutput:
        """All models are one graph, so they share Gram matrices, and an average its parts.

        ``before_bootstrap`` is called ahead of all work, unless the cache has every replicate.
        """
        graph = ForecastGraph(panel, self._config.schedule.first_test)
        results = {name: RefitResults(each, panel.value) for name, each in self.trained.items()}
        jobs = [job for each in results.values() for job in each.forecast_jobs(graph)]
        for each in results.values() if with_drivers else ():
            jobs += each.driver_jobs(graph)
        takers: dict[Unit, list[Callable[[Arrays], None]]] = defaultdict(list)
        for unit, take in jobs:
            takers[unit].append(take)
        if any(task.unit.stage == "Bootstrap" for task in Graph(list(takers), store).planned):
            before_bootstrap()
        for unit, result in executor.run(list(takers)) if takers else ():
            for take in takers[unit]:
                take(result)
        outputs = {
            name: results[name].output(store)
            if isinstance(each, Refits)
            else each.output(panel.value)
            for name, each in self.models.items()
        }
        findings = self._merged(
            {name: each.findings + _left_out(each, outputs) for name, each in outputs.items()}
        )
        return ForecastOutput(outputs, bool(self._config.models), findings)

    def seconds(self, panel: Panel, with_drivers: bool = False) -> float:
        """Roughly, on one core and with nothing cached. Shared work counts once."""
        costs: dict[object, float] = {}
        for name, model in self.trained.items():
            fits = {whole_model_key(fit): fit for fit in model.recipe.fits}
            for refit in model.refits:
                seconds, samples = RefitSeconds(panel, refit, model.recipe), [refit.window]
                costs[name, refit] = seconds.errors + seconds.importance * with_drivers
                for key, fit in fits.items():
                    costs[key, refit.test] = replace(seconds, recipe=fit).training
                    samples += [fit.learnt(refit).train] if fit.model_class.uses_gram else []
                for sample in samples:
                    for span in gram_spans(sample, self._config.schedule.first_test):
                        costs[span, model.recipe.model.target] = seconds.gram(span)
        return sum(costs.values())

    def bootstrap_seconds(self, panel: Panel) -> float:
        """Its part of ``seconds``."""
        pairs = ((refit, each.recipe) for each in self.trained.values() for refit in each.refits)
        return sum(RefitSeconds(panel, *pair).bootstrap for pair in pairs)

    def _merged(self, findings: Mapping[str, Sequence[Finding]]) -> list[Finding]:
        """Under ``models``, each says which it is of, and those that say the same share one."""
        names: dict[Finding, list[str]] = defaultdict(list)
        for name, found in findings.items():
            for each in found:
                message = self.forecasters[name].reword(each.message)
                names[replace(each, message=message)].append(name)
        if not self._config.models:
            return list(names)
        return [
            replace(each, message=f"{_subject(group)}: {each.message}")
            for each, group in names.items()
        ]


def _left_out(model: ModelOutput, models: Mapping[str, ModelOutput]) -> list[Finding]:
    """A comparison is unfair where one model had a characteristic that another did without."""
    lacking = [
        {name for other in models.values() if other.features for name in other.features[at]}
        - {*own}
        for at, own in enumerate(model.features)
    ]
    if not (refits := sum(map(bool, lacking))):
        return []
    names = some([repr(name) for name in sorted(set().union(*lacking))])
    message = (
        f"In {refits} of {len(lacking)} refits, another model used characteristics that vary in "
        f"too few training months to be used here: {names}. Their importance there is 0."
    )
    return [Finding("warning" if 2 * refits > len(lacking) else "note", "model", message)]


def _subject(names: Sequence[str]) -> str:
    return f"Model{'s' * (len(names) > 1)} {', '.join(names)}"


@contextmanager
def _naming(forecaster: Forecaster) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not forecaster.is_named:
            raise
        raise InputError(f"{forecaster.reword(str(error))} (model {forecaster.name!r})") from error
