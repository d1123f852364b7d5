"""Each strategy in plain words."""

import json
from contextlib import suppress
from typing import Any

from halfwidth.core.errors import InputError
from halfwidth.core.plugins import Plugin, registered
from halfwidth.core.plugins.sources import BUILT_IN
from halfwidth.portfolio.configured import strategy_class
from halfwidth.portfolio.parameters import build_dataclass
from halfwidth.portfolio.strategy import STRATEGY_PLUGINS
from halfwidth.report.forecast_tables import has_several_models, records
from halfwidth.report.paths import without_folders
from halfwidth.report.table import STRATEGY, Row, Table, count, listed, text_column
from halfwidth.runs.models import strategy_models
from halfwidth.runs.results import RunTables


def descriptions(results: RunTables) -> dict[str, str]:
    """What its class said of itself when it ran, and then what the config adds."""
    manifest = results.manifest
    recorded = {row["strategy"]: row["description"] for row in records(results, "strategies")}
    models = strategy_models(manifest) if has_several_models(results) else {}
    described, installed = {}, {} if recorded else registered(STRATEGY_PLUGINS)
    for entry in manifest["strategies"]:
        name, universe = entry["name"], manifest["config"].get("universes", {})
        facts = [f"chooses from {_universe(universe.get(entry['universe'], {}))}"]
        if name in models:
            facts.append(f"is given the forecasts of the model '{models[name]}'")
        if (months := entry.get("rebalance_months", 1)) > 1:
            facts.append(f"trades every {months} months")
        own = (recorded.get(name) or _built_in(entry, installed) or _rule(entry)).strip()
        described[name] = f"{own}{'.' * own[-1:].isalnum()} It {listed(facts)}."
    return dict(without_folders(described, results))


def glossary(results: RunTables) -> Table:
    rows = [{"strategy": name, "text": text} for name, text in descriptions(results).items()]
    columns = [STRATEGY, text_column("What it does", "text")]
    return Table("glossary", "What each strategy does", columns, rows)


def _built_in(entry: Row, installed: dict[str, str]) -> str:
    """An older folder has no descriptions. It may be a stranger's, so only our own rules load."""
    use = installed.get(entry["use"], "")
    if use.partition(".")[0] == BUILT_IN:
        with suppress(InputError):  # it had a parameter that is gone
            return build_dataclass(strategy_class(Plugin.find(use)), entry["parameters"]).describe()
    return ""


def _rule(entry: Row) -> str:
    """For a rule that does not describe itself."""
    given = [
        f"{key.replace('_', ' ')} {json.dumps(value)}"
        for key, value in entry["parameters"].items()
        if isinstance(value, int | float) and value is not False
    ]
    intervals = ", which acts on the forecasts' confidence intervals"
    return (
        f"Follows the rule {entry['use'].rpartition(':')[2]}"
        f"{intervals if entry.get('uses_intervals') else ''}"
        f"{f', with {listed(given)}' if given else ''}."
    )


def _universe(screens: Row) -> str:
    tests = [_condition(*item) for item in screens.get("where", {}).items()]
    if quantile := screens.get("min_size_quantile"):
        tests.append(f"a size above the smallest {100 * quantile:g}%")
    if months := screens.get("history_months"):
        tests.append(f"{count(months, 'month')} of history")
    assets = f"the {largest:,} largest" if (largest := screens.get("largest")) else "all"
    return f"{assets} assets{f' with {listed(tests, most=8)}' if tests else ''}"


def _condition(column: str, condition: Any) -> str:
    if isinstance(condition, dict):
        ends = (("at least", condition.get("min")), ("at most", condition.get("max")))
        bounds = [f"{words} {value:,.12g}" for words, value in ends if value is not None]
        return f"{column} {' and '.join(bounds)}"
    if isinstance(condition, list) and len(condition) > 4:
        return f"{column} among {len(condition)} values"
    return f"{column} {' or '.join(condition) if isinstance(condition, list) else condition}"
