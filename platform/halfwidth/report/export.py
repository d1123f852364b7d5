"""The results as CSV, with every digit, and as LaTeX, set as in the report."""

import polars as pl

from halfwidth.evaluate.drivers import DRIVER_SCHEMAS
from halfwidth.evaluate.periods import longest_drawdowns, rolling_table, yearly_returns
from halfwidth.evaluate.signals.tables import SIGNAL_TABLES
from halfwidth.report.expected_returns import calibration
from halfwidth.report.index import with_index
from halfwidth.report.latex import latex_table
from halfwidth.report.period_tables import periods
from halfwidth.report.position_tables import holdings, mean_exposures
from halfwidth.report.result_tables import result_tables
from halfwidth.runs.results import RunTables, has_table

_TOP_LEVEL = ("metrics", "alphas")
_IN_TABLES = (
    "alpha_models",
    "sharpe_tests",
    "interval_tests",
    "cost_curve",
    "forecast_quality",
    "refits",
)
_NEWER = ("model_tests", *SIGNAL_TABLES, *DRIVER_SCHEMAS)  # an earlier release's run lacks them
_OPTIONAL = ("capacity", "index", "attribution")  # with rows only if the config asks for them
_FORMULA = r"^(?:[\t\r\n]|[\s\x00-\x1f]*[=+\-@＝＋－＠])"


def export_tables(results: RunTables) -> dict[str, bytes]:
    """Each file's content by its path in the run folder."""
    files = {f"{name}.csv": csv_bytes(results.table(name)) for name in _TOP_LEVEL}
    files |= {f"tables/{name}.csv": csv_bytes(results.table(name)) for name in _IN_TABLES}
    newer = [name for name in _NEWER if has_table(results, name)]
    files |= {f"tables/{name}.csv": csv_bytes(results.table(name)) for name in newer}
    files |= {f"tables/{name}.csv": csv_bytes(table) for name, table in _derived(results).items()}
    for table in result_tables(results):
        if table.records:
            files[f"tables/{table.key}.tex"] = latex_table(table).encode()
    return files


def _derived(results: RunTables) -> dict[str, pl.DataFrame]:
    """Most follow from the ledger and the weights, and so exist for a folder of any age."""
    ledgers = with_index(results)
    optional = {name: results.table(name) for name in _OPTIONAL if has_table(results, name)}
    optional["mean_exposures"] = mean_exposures(results)
    return {
        "calibration": calibration(results),
        "yearly_returns": yearly_returns(ledgers),
        "periods": periods(results),
        "rolling": rolling_table(ledgers),
        "drawdowns": longest_drawdowns(ledgers),
        "largest_holdings": holdings(results),
        **{name: table for name, table in optional.items() if table.height},
    }


def csv_bytes(frame: pl.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run gains an apostrophe; other text is exact."""
    defused = [
        pl.col(name).str.replace(_FORMULA, "'${0}")
        for name, kind in frame.schema.items()
        if kind == pl.String
    ]
    return frame.with_columns(defused).write_csv().encode()
