import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv import metrics
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import npmle
from npmle.estimators import HazardsRegressor

VETERAN = npmle.example("veteran")
X = VETERAN[["karno", "age", "diagtime"]]
Y = Surv.from_arrays(VETERAN.status == 1, VETERAN.time, "died", "days")


class OnPlainTimes(HazardsRegressor):
    """scikit-learn's checks give plain numbers for `y`, which here are times without censoring."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, self._times(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._times(y), sample_weight)

    def _times(self, y):
        return y if y is None else {"time": np.asarray(y), "event": np.ones(len(np.asarray(y)))}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([OnPlainTimes(ridge=1.0)])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_scikit_survival_agrees():
    scaled = (X - X.mean()) / X.std()
    ours = HazardsRegressor(ridge=20, ties="breslow").fit(scaled, Y)
    theirs = CoxPHSurvivalAnalysis(alpha=20, tol=1e-12).fit(scaled, Y)
    assert ours.coef_ == approx(theirs.coef_, abs=1e-6)
    assert ours.predict(scaled) == approx(theirs.predict(scaled), abs=1e-5)
    assert ours.score(scaled, Y) == approx(theirs.score(scaled, Y))
    curves = (model.predict_survival_function(scaled[:3]) for model in (ours, theirs))
    for our_curve, their_curve in zip(*curves, strict=True):
        assert our_curve.y == approx(their_curve(our_curve.x), abs=1e-6)
        assert our_curve(90) == approx(their_curve(90), abs=1e-6)


@pytest.mark.parametrize(
    ("scorer", "options"),
    [
        (metrics.as_concordance_index_ipcw_scorer, {"tau": 300}),
        (metrics.as_cumulative_dynamic_auc_scorer, {"times": [30, 90, 200]}),
        (metrics.as_integrated_brier_score_scorer, {"times": [30, 90, 200]}),
    ],
)
def test_its_metrics_take_a_pipeline(scorer, options):
    ours, theirs = (
        scorer(make_pipeline(StandardScaler(), model), **options).fit(X, Y).score(X, Y)
        for model in (HazardsRegressor(ties="breslow"), CoxPHSurvivalAnalysis(tol=1e-12))
    )
    assert ours == approx(theirs, abs=1e-6)


def test_a_search_with_two_jobs_on_intervals_with_entry():
    y = pd.DataFrame({"left": 0.8 * VETERAN.time, "entry": 0.1 * VETERAN.time * (X.age > 65)})
    y["right"] = np.where(VETERAN.status == 1, VETERAN.time, np.inf)
    covariates = VETERAN[["karno", "celltype"]]
    grid = {"ridge": [0, 1e3]}
    cv = [(np.arange(0, 137, 2), np.arange(1, 137, 2))]
    search = GridSearchCV(HazardsRegressor(), grid, cv=cv, n_jobs=2, error_score="raise")
    search.fit(covariates, y)

    def response(rows):
        return npmle.IntervalCensored(rows.left, rows.right, entry=rows.entry)

    result = npmle.solve(npmle.ProportionalHazards(response(y[::2]), covariates[::2]))
    expected = npmle.concordance(result, response=response(y[1::2]), covariates=covariates[1::2])
    assert search.cv_results_["mean_test_score"][0] == approx(expected.estimate)


def test_late_entry_that_determines_no_curve_still_fits_and_scores():
    y = {"time": [1, 5, 6, 7, 8], "event": [1] * 5, "entry": [0, 2, 2, 2, 2]}
    z = [[0], [1], [0], [1], [0]]
    model = HazardsRegressor().fit(z, y)
    assert model.score(z, y) == approx(2 / 3)
    with pytest.warns(UserWarning, match="not to be trusted"):
        model.predict_survival_function(z)


def test_a_fit_and_its_curves_survive_pickling():
    model = HazardsRegressor(ridge=1).fit(X, Y)
    again = pickle.loads(pickle.dumps(model))
    (curve,) = pickle.loads(pickle.dumps(again.predict_survival_function(X[:1])))
    assert curve([[30, 90]]) == approx(model.result_.estimate.sf([30, 90], X[:1]))


@pytest.mark.parametrize(
    "y",
    [
        VETERAN.time,
        VETERAN[["time", "status"]],
        VETERAN[["time", "status"]].to_numpy(),
        VETERAN[["time", "status"]].to_records(index=False),
        dict.fromkeys(["time", "event", "left", "right"], VETERAN.status),
    ],
)
def test_another_y_is_refused(y):
    with pytest.raises(npmle.DataError, match=r"y must be .* time and event"):
        HazardsRegressor().fit(X, y)


def test_a_column_of_y_that_is_not_read_gets_a_warning():
    with pytest.warns(UserWarning, match="not used.*'Entry'"):
        HazardsRegressor().fit(X, {"time": VETERAN.time, "event": VETERAN.status, "Entry": 0})


def test_other_columns_are_refused():
    model = HazardsRegressor().fit(X, Y)
    with pytest.raises(ValueError, match="karno"):
        model.predict(X.rename(columns={"karno": "score"}))
    with pytest.raises(ValueError, match="expecting 3 features"):
        HazardsRegressor().fit(X.to_numpy(), Y).predict(np.ones((4, 2)))


def test_without_scikit_learn_only_this_module_is_lost():
    program = (
        "import sys; sys.modules['sklearn'] = None; from npmle import *; import npmle.estimators"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "ImportError: npmle.estimators needs scikit-learn" in run.stderr


def test_frames_keep_their_categories_and_warn_of_other_labels():
    y = pd.DataFrame({"time": VETERAN.time, "event": VETERAN.status})
    numbered = pd.DataFrame({0: VETERAN.karno, 1: (VETERAN.age // 30).astype("category")})
    assert HazardsRegressor().fit(numbered, y).result_.estimate.names == ["0", "1[2]"]
    with pytest.warns(UserWarning, match="paired by position"):
        HazardsRegressor().fit(X, y[::-1])
