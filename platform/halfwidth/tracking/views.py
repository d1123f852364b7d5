"""The columns and charts that compare strategies, in the form in which MLflow's UI keeps them."""

import json
from typing import Any

_VIEW = "halfwidth-strategies"
_COLUMNS = ("sharpe", "mean", "volatility", "max_drawdown", "alpha_CAPM", "t_stat_CAPM")
_BARS = {
    "sharpe": "Sharpe ratio",
    "max_drawdown": "Maximum drawdown",
    "alpha_percent_CAPM": "CAPM alpha, % a month",
}
_RUNS_IN_CHARTS = 20


def strategies_layout() -> dict[str, Any]:
    columns = [f"metrics.`{key}`" for key in _COLUMNS]
    wealth = _chart("LINE", "wealth", "Wealth, net of costs")
    axes = {"scaleType": "log", "xAxisKey": "time", "useGlobalXaxisKey": False}
    return {
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": dict.fromkeys(columns, 120),
        "runsHiddenMode": f"FIRST_{_RUNS_IN_CHARTS}_RUNS",
        "compareRunCharts": [
            wealth | axes | {"lineSmoothness": 0},  # left out, it smooths the drawdowns away
            *(_chart("BAR", key, title) for key, title in _BARS.items()),
        ],
        "compareRunSections": [
            {
                "uuid": _VIEW,
                "name": "Strategies",
                "display": True,
                "isReordered": True,
                "columns": 2,
            }
        ],
        "isAccordionReordered": True,
    }


def saved_view() -> dict[str, str]:
    """The experiment tag that puts the layout in the Views menu, on a remote server too."""
    envelope = {"name": "Strategies", "createdAt": 0, "state": json.dumps(strategies_layout())}
    return {f"mlflow.sharedViewState.{_VIEW}": json.dumps(envelope)}


def _chart(kind: str, metric: str, title: str) -> dict[str, Any]:
    return {
        "uuid": f"halfwidth-{metric}",
        "type": kind,
        "metricKey": metric,
        "displayName": title,
        "metricSectionId": _VIEW,
        "runsCountToCompare": _RUNS_IN_CHARTS,
        "isGenerated": False,
        "deleted": False,
    }
