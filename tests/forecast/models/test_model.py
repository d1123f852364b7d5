"""A user's subclass of Model."""

import numpy as np
import pytest

from halfwidth.core.errors import InputError
from halfwidth.core.months import month_label
from halfwidth.forecast.cautions import recipe_findings
from halfwidth.forecast.seeds import Draw
from support.refits import START, forecast, known_rows, make_panel, plan, unrounded_block

ANALYTIC = {"method": "analytic"}
MODELS = """
import numpy as np
from halfwidth import Model

class Mean(Model):
    def fit(self, train, validation, random):
        self.level = train.y.mean()
    def predict(self, x):
        return np.full(len(x), self.level)

class Resampled(Mean):
    def retrain(self, window, random):
        self.level = window.y.mean()

class Vandal(Resampled):
    has_ensemble = True
    def retrain(self, window, random):
        super().retrain(window, random)
        window.x[:], window.y[:] = 9, 9
    def fit(self, train, validation, random):
        super().fit(train, validation, random)
        train.x[:], train.y[:] = 9, 9

class Noise(Mean):
    has_ensemble = True
    def fit(self, train, validation, random):
        self.level = random.normal()
    def retrain(self, window, random):
        self.level += random.normal()

class Spy(Mean):
    def __init__(self, file):
        self.file = file
    def fit(self, train, validation, random):
        super().fit(train, validation, random)
        np.savez(self.file, x=train.x, y=train.y, names=train.features, months=validation.month)

class Wide(Mean):
    def predict(self, x):
        return x

class Unfinished(Model):
    def fit(self, train, validation, random): ...

class Stranger: ...
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "mine.py").write_text(MODELS)
    return lambda name, **keys: {"use": f"{tmp_path}/mine.py:{name}", "winsorize": None, **keys}


@pytest.mark.parametrize("kind", ["pooled", "within_month"])
def test_it_sees_the_varying_ranks_and_standardised_returns_of_the_past(model, tmp_path, kind):
    panel, file = make_panel(features=3), tmp_path / "seen.npz"
    panel.ranks[:, 1] = 0.5
    forecast(
        panel, model("Spy", parameters={"file": str(file)}, target=kind), ANALYTIC, validation=12
    )
    seen, rows = np.load(file), known_rows(panel, range(START + 60))
    assert seen["names"].tolist() == ["x0", "x2"]
    np.testing.assert_allclose(seen["x"], 2.0 * panel.ranks[rows][:, [0, 2]] - 1, atol=1e-7)
    target, month = panel.target[rows], panel.month[rows]
    if kind == "within_month":
        target = target - [target[month == each].mean() for each in month]
    np.testing.assert_allclose(seen["y"], (target - target.mean()) / target.std())
    months = np.unique(seen["months"]).astype(str).tolist()
    assert months == [month_label(START + month) for month in range(60, 72)]


@pytest.mark.parametrize("name", ["Resampled", "Vandal"])
@pytest.mark.parametrize("kind", ["pooled", "within_month"])
def test_the_bootstrap_of_a_mean_is_the_weighted_sum_of_each_month_s_residuals(model, name, kind):
    panel = make_panel()
    refit, recipe = plan(panel, model(name, target=kind), {"replicates": 25, "bartlett_lags": 0})
    block = unrounded_block(panel, refit, recipe)
    rows = known_rows(panel, refit.train)
    sums = np.bincount(panel.month[rows] - START, panel.target[rows] - panel.target[rows].mean())
    multipliers = [recipe.random(refit, Draw.MULTIPLIERS, b).standard_normal(72) for b in range(25)]
    np.testing.assert_allclose(block.forecast, panel.target[rows].mean())
    np.testing.assert_allclose(block.draws[0], multipliers @ sums / rows.sum(), atol=1e-8)


def test_members_and_replicates_have_their_own_random_numbers_however_they_are_chunked(model):
    panel, settings = make_panel(), model("Noise", ensemble=2, target="pooled")
    few, many = (forecast(panel, settings, {"replicates": count})[0] for count in (6, 50))
    np.testing.assert_array_equal(few.draws, many.draws[:, :6])
    assert len(set(many.draws[0])) == 50
    assert few.forecast[0] != forecast(panel, settings | {"ensemble": 1}, ANALYTIC)[0].forecast[0]


def test_keys_that_do_not_reach_it_are_named(model):
    refit, recipe = plan(make_panel(), model("Mean", epochs=3, ensemble=2), ANALYTIC)
    messages = " ".join(finding.message for finding in recipe_findings(recipe, refit, []))
    assert "ignores model.epochs, model.ensemble." in messages


@pytest.mark.parametrize(
    ("name", "keys", "intervals", "message"),
    [
        ("Mean", {}, {}, "intervals.method: conservative needs the bootstrap"),
        ("Stranger", {}, ANALYTIC, "not a subclass of halfwidth.Model.*kind: sklearn"),
        ("Unfinished", {}, ANALYTIC, "must define fit.* and predict"),
        ("Spy", {"parameters": {"fiel": 1}}, ANALYTIC, "model.use: .*'fiel'"),
    ],
)
def test_what_cannot_work_is_refused_before_training(model, name, keys, intervals, message):
    with pytest.raises(InputError, match=message):
        plan(make_panel(), model(name, **keys), intervals)


def test_forecasts_of_the_wrong_shape_are_refused(model):
    with pytest.raises(InputError, match="predict must return one forecast a row"):
        forecast(make_panel(), model("Wide"), ANALYTIC)
