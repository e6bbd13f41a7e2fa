import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_kr import Grid, Measure, Tree, paired_kr_distances, pairwise_kr_distances

TREE = Tree([6, 6, 7, 7, 8, 8, 9, 9, 9, -1], np.arange(10.0)[::-1] / 4)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("support", [None, Grid((2, 3)), TREE])
def test_histograms_give_the_diagonal_of_all_pairs(support, p):
    X, Y = np.random.default_rng(0).poisson(1, (2, 30, 6))
    given = {"C": 2.5, "p": p, "support": support}
    expected = pairwise_kr_distances(X, Y, **given).diagonal()
    assert_allclose(paired_kr_distances(X, sparse.csr_array(Y), **given), expected)


def test_clouds_give_the_diagonal_of_all_pairs():
    rng = np.random.default_rng(0)
    X, Y = ([Measure(rng.random((n, 2))) for n in rng.permutation(9)] for _ in "XY")
    expected = pairwise_kr_distances(X, Y, C=0.4).diagonal()
    assert_allclose(paired_kr_distances(X, Y, C=0.4, n_jobs=2), expected)


def test_rows_that_do_not_pair_are_refused():
    with pytest.raises(ValueError, match="3 samples, but Y has 1"):
        paired_kr_distances(np.eye(3), np.eye(3)[:1], C=1)
    X = pd.DataFrame(np.eye(3), index=list("abc"))
    with pytest.raises(ValueError, match="different orders"):
        paired_kr_distances(X, X[::-1], C=1)
