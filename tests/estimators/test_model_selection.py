import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    cross_val_score,
    validation_curve,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_kr import KRBarycenter, KRDistance, KRKMeans, KRNearestCentroid
from sklearn_kr.datasets import make_clustered_ellipses
from tests.samples import bumps, clouds

FORMS = {
    "array": lambda: bumps(18),
    "frame": lambda: (pd.DataFrame(bumps(18)[0]).add_prefix("bin"), bumps(18)[1]),
    "list": lambda: clouds(18),
    "series": lambda: (pd.Series(clouds(18)[0]), clouds(18)[1]),
}


@pytest.fixture(params=FORMS)
def data(request):
    return FORMS[request.param]()


@pytest.mark.filterwarnings("ignore:The centres of clusters")
@pytest.mark.filterwarnings("error::UserWarning:sklearn", "error::RuntimeWarning")
@pytest.mark.parametrize(
    "Search", [GridSearchCV, pytest.param(HalvingGridSearchCV, marks=pytest.mark.slow)]
)
def test_a_search_passes_over_a_C_that_matches_nothing(data, Search):
    X, y = data
    model = KRKMeans(3, tol=0.05, random_state=0)
    search = Search(model, {"C": [0.001, 3.5]}, cv=2, error_score="raise").fit(X)
    assert search.best_params_ == {"C": 3.5}
    assert adjusted_rand_score(y, search.predict(X)) == 1


def test_a_pipeline_feeds_a_precomputed_step(data):
    knn = KNeighborsClassifier(1, metric="precomputed")
    pipeline = make_pipeline(KRDistance(C=2), knn).set_output(transform="pandas")
    assert_array_equal(cross_val_score(pipeline, *data, cv=2), 1)


def test_a_validation_curve_runs_over_C(data):
    model = KRNearestCentroid(tol=0.05, random_state=0)
    curves = validation_curve(model, *data, param_name="C", param_range=[1, 2], cv=2)
    assert_array_equal(curves, np.ones((2, 2, 2)))


@pytest.mark.slow
def test_outer_processes_on_top_of_our_threads_change_nothing():
    X, _ = clouds(18)
    scores = [
        cross_val_score(KRKMeans(3, C=5, n_jobs=n, random_state=0), X, cv=2, n_jobs=n)
        for n in (None, 2)
    ]
    assert_array_equal(*scores)


@pytest.mark.slow
def test_the_search_on_shifted_peaks_picks_a_good_C(load_data):
    data = load_data("shifted_peaks")
    folds = KFold(2, shuffle=True, random_state=0)
    model = KRKMeans(3, tol=0.01, random_state=0)
    search = GridSearchCV(model, {"C": [5, 20, 400]}, cv=folds).fit(data["X"])
    assert adjusted_rand_score(data["labels"], search.best_estimator_.labels_) > 0.9


@pytest.mark.slow
def test_the_search_on_clustered_ellipses_shows_all_five_clusters():
    X = make_clustered_ellipses(40, n_points=20, random_state=0)
    grid = {"C": [0.005, 0.1, 0.2, 1.0]}
    search = GridSearchCV(KRBarycenter(random_state=0), grid, cv=2).fit(X)
    found = search.best_estimator_.barycenter_
    for place in [(0.5, 0.5), (0.15, 0.15), (0.15, 0.85), (0.85, 0.15), (0.85, 0.85)]:
        assert (
            found.masses[np.linalg.norm(found.points - place, axis=1) < 0.1].sum() > 10
        )
