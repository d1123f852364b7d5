"""What ``check`` and ``run`` say of the bootstrap's time, and that the advice holds."""

import pytest
from rich.console import Console

from halfwidth.config.loading.load import load_config
from halfwidth.pipeline.study import prepare
from halfwidth.workflows.backtest import run_backtest
from halfwidth.workflows.preflight.summary import print_outlook
from support.runs import IN_PROCESS
from support.studies import write_study

OWN_ERROR = "strategies=[{name: UA, use: ua_mv, error: conservative}]"


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ([], "The bootstrap is under 5% of an uncached run's time."),
        (["intervals.bootstrap_epochs=10000000"], "is roughly 95% of"),
        (
            ["intervals.bootstrap_epochs=10000000"],
            "in roughly 1 min, set intervals.method: analytic.",
        ),
        (["intervals.method=analytic", OWN_ERROR], "set strategies[0].error: analytic."),
        (["intervals.method=analytic"], None),
    ],
)
def test_check_gives_the_bootstrap_s_share_and_the_keys_that_ask_for_it(
    tmp_path, capsys, overrides, said
):
    print_outlook(prepare(load_config(write_study(tmp_path), overrides), None), Console())
    printed = capsys.readouterr().out
    assert said in printed if said else "The bootstrap is" not in printed


def test_the_full_run_reuses_a_first_look_s_training_and_a_cached_one_says_nothing(
    tmp_path, capsys
):
    config = write_study(tmp_path)

    def run(name, *overrides):
        settings, out = load_config(config, overrides), tmp_path / "runs" / name
        results = run_backtest(settings, out, cluster=IN_PROCESS, track=False)
        offered = "For a first look" in " ".join(capsys.readouterr().err.split())
        return results, set(results.table("units")["stage"]), offered

    first, stages, offered = run("first", "intervals.method=analytic")
    assert ("Training" in stages, "Bootstrap" in stages, offered) == (True, False, False)
    full, stages, offered = run("full")
    assert ("Training" in stages, "Bootstrap" in stages, offered) == (False, True, True)
    assert full.forecasts["forecast", "se_analytic"].equals(
        first.forecasts["forecast", "se_analytic"]
    )
    assert not run("again")[2]
