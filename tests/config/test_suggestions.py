import pytest

from halfwidth import InputError
from halfwidth.config.loading.load import load_config
from halfwidth.portfolio.configured import ConfiguredStrategy
from support.studies import small_config


def message(override):
    with pytest.raises(InputError, match="unknown key") as raised:
        ConfiguredStrategy.of(load_config(small_config(), [override]), 1)
    return str(raised.value)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("strategies.MVE.constraints.sector_neutral", "'neutral_to'"),
        ("strategies.MVE.constraints.beta_neutral", "'neutral_to'"),
        ("strategies.MVE.sector_neutral", "constraints: {neutral_to: ...}"),
        ("strategies.MVE.constraints.doller_neutral", "'dollar_neutral'"),
        ("strategies.MVE.constraints.maxWeight", "'max_weight'"),
        ("strategies.MVE.target_vol", "'target_volatility'"),
        ("strategies.MVE.rebalance", "'rebalance_months'"),
        ("model.lr", "'learning_rate'"),
        ("model.n_epochs", "'epochs'"),
        ("schedule.start_date", "'first_test'"),
        ("transaction_cost", "'costs.trade_bps'"),
        ("stratgies", "'strategies'"),
    ],
)
def test_a_key_that_means_the_same_is_suggested(key, meant):
    assert f"Did you mean {meant}?" in message(f"{key}=1")


@pytest.mark.parametrize(
    "key",
    [
        "strategies.MVE.constraints.min_weight",
        "strategies.MVE.constraints.short_only",
        "strategies.MVE.constraints.max_drawdown",
        "strategies.MVE.constraints.delta_neutral",
        "strategies.MVE.target_return",
        "schedule.train_years",
        "schedule.test_months",
        "data.min_return",
        "costs.spread_bps",
    ],
)
def test_a_key_that_only_looks_the_same_is_not_and_the_keys_are_listed(key):
    said = message(f"{key}=1")
    assert "Did you mean" not in said
    assert "The keys here are" in said or " takes " in said
