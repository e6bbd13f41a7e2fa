import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_kr import Grid, Measure, kr_barycenter
from sklearn_kr.datasets import make_clustered_ellipses
from tests.barycenter.fixed_checks import assert_brackets, lifted_objective, lp_optimum


@pytest.mark.parametrize("shape", [(200,), (33, 35), (64, 5), (34, 4, 3)])
@pytest.mark.parametrize(("C", "p"), [(0.3, 2), (0.7, 1), (5, 2)])
def test_result_is_within_tol_of_the_finest_grids_optimum(shape, C, p):
    rng = np.random.default_rng(len(shape))
    points, X = rng.random((4, len(shape))) / 2, rng.random((3, 4))
    clouds, grid = [Measure(points, x) for x in X], Grid(shape, 0.5 / np.array(shape))
    result = kr_barycenter(
        clouds, method="multiscale", C=C, p=p, barycenter_support=grid, tol=1e-4
    )
    assert_brackets(result, lp_optimum(X, None, cdist(grid.points, points), C, p), 1e-4)
    again = lifted_objective(result.measure, clouds, C=C, p=p)
    assert_allclose(result.objective, again, 1e-9)
    assert result.histogram.shape == (grid.n_bins,)


def test_pricing_finds_an_atom_that_no_coarse_grid_holds():
    # Only the points 99 to 101 are near enough to both of 94 and 106 to pay, and the
    # first grid has 96 and 104.
    X = [Measure([16, 94]), Measure([16, 106]), Measure([16])]
    result = kr_barycenter(
        X, method="multiscale", C=12.2, barycenter_support=Grid(256), tol=1e-6
    )
    assert_allclose(result.histogram[[16, 100]], 1, 1e-3)


def test_stopping_early_warns_and_bounds_the_whole_grid():
    X = make_clustered_ellipses(5, n_points=8, random_state=0)
    settings = {"C": 0.2, "barycenter_support": Grid((64, 64), 1 / 63)}
    with pytest.warns(ConvergenceWarning):
        early = kr_barycenter(X, method="multiscale", max_iter=40, **settings)
    assert early.n_iter == 40
    assert early.lower_bound <= kr_barycenter(X, **settings).objective < early.objective
