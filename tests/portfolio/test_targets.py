"""What a run says when volatility misses its target, and when it does not."""

import numpy as np
import pytest

from support.markets import FIRST, Stage, factor_returns, make_panel
from support.rules import use

HELD_OUT = {"scale": "held_out"}
RULES = {
    "MVE": {"use": "mve"},
    "UA": {"use": "ua_mv", "confidence": 0.9},
    "capped": {"use": "mve", "constraints": {"max_leverage": 0.5}},
    "plugin": use("Levered"),
}


def run(folder, strategies, returns=None, months=120):
    """The volatility of each strategy, and the messages on it by level."""
    returns = factor_returns(48 + months, 40) if returns is None else returns
    stage = Stage(folder, make_panel(returns), range(FIRST + 48, FIRST + 48 + months), 60)
    output = stage.run(strategies, covariance={"kind": "ledoit_wolf"})
    assert not output.failures
    said = {"warning": [], "note": []}
    for finding in output.findings:
        if "its target by more than a quarter" in finding.message:
            said[finding.level].append(finding.message)
    gross = {name: output.returns.filter(strategy=name)["gross"] for name in strategies}
    return {
        name: np.std(each.to_numpy(), ddof=1) * np.sqrt(12) for name, each in gross.items()
    }, said


def test_a_wrong_scale_is_named_even_where_the_strategy_runs_below_its_target(tmp_path):
    ran, said = run(tmp_path, RULES | {"EW": {"use": "ew"}})
    (warning,) = said["warning"]
    assert max(ran["UA"], ran["capped"]) < 0.25 < ran["MVE"]
    missed = f"{ran['MVE']:.1%} against 20.0%"
    for name in ("MVE", "plugin"):
        assert f"{name} {missed}" in warning
    for name in ("UA", "capped"):
        assert f"{name} {ran[name]:.1%}, scaled by a portfolio that ran at {missed}" in warning
    assert "Set scale: held_out" in warning
    assert "EW" not in warning
    assert "chance" not in warning
    assert not said["note"]


def test_holding_less_on_a_sound_scale_is_only_a_note(tmp_path):
    ran, said = run(tmp_path, {name: keys | HELD_OUT for name, keys in RULES.items()})
    (note,) = said["note"]
    listed = "; ".join(f"{name} {ran[name]:.1%} against 20.0%" for name in ("UA", "capped"))
    assert f": {listed}. " in note
    assert not said["warning"]


def test_the_line_is_drawn_at_a_quarter(tmp_path):
    plain = run(tmp_path, {"S": use("Levered") | HELD_OUT})[0]["S"] / 0.2
    ratios = {"lower": 0.74, "low": 0.76, "high": 1.24, "higher": 1.26}
    rules = {name: use("Levered", times=x / plain) | HELD_OUT for name, x in ratios.items()}
    said = run(tmp_path, rules)[1]
    assert [": higher 25.2% against 20.0%. " in each for each in said["warning"]] == [True]
    assert [": lower 14.8% against 20.0%. " in each for each in said["note"]] == [True]


@pytest.mark.parametrize(("jump", "change"), [(68, 5.0), (48, 0.2)])
def test_a_held_out_scale_that_a_jump_in_risk_outruns_is_named_too(tmp_path, jump, change):
    returns = factor_returns(72, 12)
    returns[jump:] *= change
    ran, said = run(tmp_path, {"S": {"use": "mve"} | HELD_OUT}, returns, months=24)
    (warning,) = said["warning"]
    assert f"S {ran['S']:.1%} against 20.0%" in warning
    assert "cannot foresee a jump" in warning


def test_a_very_short_test_says_that_it_may_be_chance(tmp_path):
    returns = factor_returns(52, 3)
    returns[48:] *= 0.3
    (warning,) = run(tmp_path, {"S": {"use": "mve"}}, returns, months=4)[1]["warning"]
    assert "Over only 4 months, this may be chance" in warning


def test_a_plugin_that_scales_itself_is_held_to_its_target_volatility(tmp_path):
    whole = {"use": "mve", "fully_invested": True}  # its target_volatility is not in use
    ran, said = run(tmp_path, {"S": use("SelfScaled"), "whole": whole})
    (warning,) = said["warning"]
    assert ran["whole"] > 0.25
    assert f": S {ran['S']:.1%} against 20.0%. The strategy scales its own weights" in warning


def test_one_month_has_no_volatility_to_judge(tmp_path):
    stage = Stage(tmp_path, months=range(FIRST + 48, FIRST + 49))
    assert not [each for each in stage.run(RULES).findings if "quarter" in each.message]


def test_sleeves_that_meet_their_own_targets_raise_no_alarm(tmp_path):
    assert run(tmp_path, {"S": use("Blend") | HELD_OUT})[1] == {"warning": [], "note": []}
