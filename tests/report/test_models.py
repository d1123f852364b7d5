"""What the page and the terminal say of several models."""

import io

import numpy as np
import polars as pl
import pytest
from rich.console import Console

from halfwidth.report.forecast_verdict import forecast_points
from halfwidth.report.result_tables import performance_table
from halfwidth.report.terminal import print_results
from support.finished_run import write_finished_run

FORECAST = pl.col("forecast")


def run_with(folder, months=60, **changes):
    """``net`` has the true expected returns, and each other model a change of its table."""

    def edit(tables):
        tables["models"] = {name: change(tables["forecasts"]) for name, change in changes.items()}

    models = {"net": {}} | {name: {"forecasts": f"/data/{name}.csv"} for name in changes}
    return write_finished_run(folder, months=months, edit=edit, models=models, report=False)


def noise(scale, seed=0):
    random = np.random.default_rng(seed)
    return lambda table: table.with_columns(FORECAST + random.normal(0, scale, len(table)))


def words(results):
    return " ".join(point.text for point in forecast_points(results, 0.05))


CASES = {
    "worse": (noise(0.05), "On the cross-section alone, 'net' beats 'mine'."),
    "as good": (noise(0.0005), "On raw returns, no model is significantly better than another."),
    "the same": (lambda table: table, "No two models could be tested"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_model_wins_only_by_a_test(tmp_path, case):
    change, claim = CASES[case]
    text = words(run_with(tmp_path, mine=change))
    assert claim in text
    assert ("beats" in text) == (case == "worse")
    assert "asset-months" not in text


def test_a_win_that_holm_s_correction_removes_is_not_claimed(tmp_path):
    results = run_with(tmp_path, a=noise(0.01, 1), b=noise(0.01, 2))
    tests = results.table("model_tests")
    level = min(tests["p_value"].min(), tests["cross_section_p_value"].min())
    assert "beats" not in forecast_points(results, 2.9 * level)[1].text
    assert "beats" in forecast_points(results, 3.1 * level)[1].text


def test_scores_of_different_rows_are_not_ranked(tmp_path):
    results = run_with(tmp_path, other=noise(0.01), mine=lambda table: table[::2])
    console = Console(width=200, file=io.StringIO())
    print_results(results, console)
    for text in (words(results), " ".join(console.file.getvalue().split())):
        assert "mine covers other asset-months than the rest" in text
        assert "highest" not in text


def test_a_strategy_s_model_is_shown_only_where_there_is_a_choice(tmp_path):
    several = run_with(tmp_path / "several", mine=noise(0.01))
    several.manifest["strategies"][1]["model"] = "mine"
    assert [row[1].text for row in performance_table(several).rows] == ["net", "mine", "net"]
    alone = write_finished_run(tmp_path / "alone", report=False)
    assert "Model" not in [column.title for column in performance_table(alone).columns]
