"""The columns and charts that compare runs, in the form in which MLflow's UI keeps them."""

import json
from typing import Any

from halfwidth.tracking.record import KIND_TAG, MODEL_TAG

_STRATEGIES, _MODELS = "halfwidth-strategies", "halfwidth-models"
_COLUMNS = ("sharpe", "mean", "volatility", "max_drawdown", "alpha_CAPM", "t_stat_CAPM")
_BARS = {
    "sharpe": "Sharpe ratio",
    "max_drawdown": "Maximum drawdown",
    "alpha_percent_CAPM": "CAPM alpha, % a month",
}
_MODEL_COLUMNS = (
    "r2_zero", "r2_historical_mean", "r2_cross_section", "rank_correlation", "mean_se",
)  # fmt: skip
_RUNS_IN_CHARTS = 20


def strategies_layout() -> dict[str, Any]:
    wealth = _chart("LINE", "wealth", "Wealth, net of costs", _STRATEGIES)
    axes = {"scaleType": "log", "xAxisKey": "time", "useGlobalXaxisKey": False}
    charts = [
        wealth | axes | {"lineSmoothness": 0},  # left out, it smooths the drawdowns away
        *(_chart("BAR", key, title, _STRATEGIES) for key, title in _BARS.items()),
    ]
    columns = [f"metrics.`{key}`" for key in _COLUMNS]
    return _layout(columns, charts, [_section(_STRATEGIES, "Strategies")])


def models_layout() -> dict[str, Any]:
    axes = {"scaleType": "linear", "xAxisKey": "step", "useGlobalXaxisKey": False}
    charts = [
        _chart("LINE", f"yearly/{key}", title, _MODELS) | axes | {"lineSmoothness": 0}
        for key, title in (("rank_correlation", "Rank correlation"), ("r2_zero", "R² against zero"))
    ]
    columns = [f"metrics.`forecast/{key}`" for key in _MODEL_COLUMNS]
    return _layout(columns, charts, [_section(_MODELS, "Models")])


def backtest_layout(has_models: bool) -> dict[str, Any]:
    """For a page without a filter, which lists a backtest's models under its strategies."""
    strategies, models = strategies_layout(), models_layout()
    if not has_models:
        return strategies
    scores = [f"metrics.`forecast/{key}`" for key in ("r2_zero", "rank_correlation")]
    return _layout(
        [*strategies["selectedColumns"], *scores, f"tags.`{MODEL_TAG}`"],
        strategies["compareRunCharts"] + models["compareRunCharts"],
        strategies["compareRunSections"] + models["compareRunSections"],
    )


def saved_views() -> dict[str, str]:
    """The experiment tags that put the layouts in the Views menu, on a remote server too."""
    strategies = strategies_layout() | {"searchFilter": f"tags.`{KIND_TAG}` != 'model'"}
    models = models_layout() | {"searchFilter": f"tags.`{KIND_TAG}` = 'model'"}
    return _view(_STRATEGIES, "Strategies", strategies) | _view(_MODELS, "Models", models)


def unfiltered_view() -> dict[str, str]:
    """What earlier releases saved. It would list models among the strategies."""
    return _view(_STRATEGIES, "Strategies", strategies_layout())


def _view(key: str, name: str, state: dict[str, Any]) -> dict[str, str]:
    envelope = {"name": name, "createdAt": 0, "state": json.dumps(state)}
    return {f"mlflow.sharedViewState.{key}": json.dumps(envelope)}


def _layout(
    columns: list[str], charts: list[dict[str, Any]], sections: list[dict[str, Any]]
) -> dict[str, Any]:
    return {
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": dict.fromkeys(columns, 120),
        "runsHiddenMode": f"FIRST_{_RUNS_IN_CHARTS}_RUNS",
        "compareRunCharts": charts,
        "compareRunSections": sections,
        "isAccordionReordered": True,
    }


def _section(key: str, name: str) -> dict[str, Any]:
    return {"uuid": key, "name": name, "display": True, "isReordered": True, "columns": 2}


def _chart(kind: str, metric: str, title: str, section: str) -> dict[str, Any]:
    return {
        "uuid": f"halfwidth-{metric}",
        "type": kind,
        "metricKey": metric,
        "displayName": title,
        "metricSectionId": section,
        "runsCountToCompare": _RUNS_IN_CHARTS,
        "isGenerated": False,
        "deleted": False,
    }
