"""The results as CSV, with every digit, and as LaTeX, set as in the report."""

import polars as pl

from halfwidth.evaluate.drivers import DRIVER_SCHEMAS
from halfwidth.evaluate.signals.tables import SIGNAL_TABLES
from halfwidth.report.expected_returns import calibration
from halfwidth.report.latex import latex_table
from halfwidth.report.result_tables import result_tables
from halfwidth.runs.results import Results, has_table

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
_FORMULA = r"^(?:[\t\r\n]|[\s\x00-\x1f]*[=+\-@＝＋－＠])"


def export_tables(results: Results) -> dict[str, bytes]:
    """Each file's content by its path in the run folder."""
    files = {f"{name}.csv": csv_bytes(results.table(name)) for name in _TOP_LEVEL}
    files |= {f"tables/{name}.csv": csv_bytes(results.table(name)) for name in _IN_TABLES}
    newer = [name for name in _NEWER if has_table(results, name)]
    files |= {f"tables/{name}.csv": csv_bytes(results.table(name)) for name in newer}
    files["tables/calibration.csv"] = csv_bytes(calibration(results))
    for table in result_tables(results):
        if table.records:
            files[f"tables/{table.key}.tex"] = latex_table(table).encode()
    return files


def csv_bytes(frame: pl.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run gains an apostrophe; other text is exact."""
    defused = [
        pl.col(name).str.replace(_FORMULA, "'${0}")
        for name, kind in frame.schema.items()
        if kind == pl.String
    ]
    return frame.with_columns(defused).write_csv().encode()
