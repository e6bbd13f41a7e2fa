import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.ndimage import grey_opening
from scipy.spatial.distance import cdist

import sklearn_kr as kr
from sklearn_kr._transport.engine import Transport
from sklearn_kr.datasets import make_shifted_peaks
from tests.checks import lp_cost
from tests.samples import bumps, clouds, peak_library

D = cdist(*[np.arange(18.0)[:, None]] * 2)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("n", [6, 12])
def test_the_choice_is_the_first_doubling_with_nearly_the_largest_gap(n, p):
    X, weights = bumps(n)[0], np.arange(1.0, n + 1)
    shapes, pairs = X / X.sum(axis=1, keepdims=True), np.outer(weights, weights)
    np.fill_diagonal(pairs, 0)

    def shares(C):
        raw, own = (
            np.array([[lp_cost(x, y, D, C, p) for x in rows] for y in rows]) / C**p
            for rows in (X, shapes)
        )
        nearest = np.where(pairs, raw, np.inf).argmin(axis=1)
        near = np.average(own[np.arange(n), nearest], weights=weights)
        return np.average(own, weights=pairs), near

    Cs = 2.0 ** np.arange(6)
    random, near = np.transpose(list(map(shares, Cs)))
    found = kr.select_C(X, p=p, sample_weight=weights)
    assert_array_equal(found.Cs, Cs[(Cs >= found.C / 8) & (Cs <= found.C * 8)])
    assert_allclose(found.scores, random[np.isin(Cs, found.Cs)], 1e-7)
    assert_allclose(found.near_scores, near[np.isin(Cs, found.Cs)], 1e-7)
    gaps = (random - near)[1:]
    assert found.C == Cs[1:][gaps >= 0.95 * gaps.max()][0]


def test_a_library_gets_the_C_of_its_shifts_though_most_pairs_share_no_peak():
    found = kr.select_C(peak_library(), p=1)
    assert 0.01 < found.C < 0.2
    assert found.scores.min() > 0.9


def test_weights_count_as_repeats():
    X, weights = bumps(12)[0], np.arange(12) % 4
    weighted = kr.select_C(X, sample_weight=weights)
    repeated = kr.select_C(X.repeat(weights, axis=0))
    assert weighted.C == repeated.C
    assert_allclose(weighted.scores, repeated.scores)
    assert_allclose(weighted.near_scores, repeated.near_scores)


@pytest.mark.parametrize("form", ["histograms", "clouds", "many"])
def test_the_work_is_bounded(form, monkeypatch):
    rng, atoms, solve = np.random.default_rng(0), [], Transport.distances
    X = {
        "histograms": lambda: rng.random((40, 50_000)),
        "clouds": lambda: [kr.Measure(rng.random(50_000)) for _ in range(40)],
        "many": lambda: rng.random((100_000, 20)),
    }[form]()

    def counted(self, X, Y, rows, cols):
        atoms.append(X.sizes[rows].sum())
        return solve(self, X, Y, rows, cols)

    monkeypatch.setattr(Transport, "distances", counted)
    kr.KRDistance().fit(X)
    assert 0 < max(atoms) <= 200_000


def test_thinning_keeps_the_choice_for_narrow_peaks_on_a_faint_background():
    X = make_shifted_peaks(60, n_bins=4000, random_state=0)[0]
    assert 0.5 <= kr.select_C(X + 1e-4).C / kr.select_C(X).C <= 2


def test_the_choice_follows_the_shifts_and_not_the_diameter():
    small, large = (
        kr.select_C(make_shifted_peaks(60, shift=shift, random_state=0)[0]).C
        for shift in (1, 8)
    )
    assert 2 <= small <= large / 2 <= 16


def test_units_make_no_difference():
    X = bumps(12)[0]
    plain, scaled = kr.select_C(X), kr.select_C(X * 1e-30, support=1e9 * np.arange(18))
    assert_allclose(scaled.Cs, 1e9 * plain.Cs)
    assert_allclose(scaled.scores, plain.scores)


def test_equal_geometries_give_one_choice():
    X, line = bumps(12)[0], np.arange(18)
    path = kr.Tree(np.r_[1:18, -1], np.r_[np.ones(17), 0], line)
    expected = kr.select_C(X)
    for found in (
        kr.select_C(sparse.csr_array(X), support=kr.Grid(18), n_jobs=2),
        kr.select_C(X, support=path),
        kr.select_C(X, support=kr.DistanceMatrix(D)),
        kr.select_C(X, ground_metric=cdist),
        kr.select_C([kr.Measure(line, row) for row in X]),
    ):
        assert found.C == expected.C
        assert_allclose(found.scores, expected.scores)


@pytest.mark.parametrize(
    "X",
    [
        [[1, 0, 3]],
        [[1, 0, 3]] * 5,
        [[1, 0, 3], [2, 0, 6]],
        [[1, 0, 3], [0, 0, 0]],
        [[0, 0, 0]] * 2,
        [[1], [2]],
        [kr.Measure([])] * 3,
        [kr.Measure([[0, 0], [1, 1]])] * 2,
    ],
)
def test_samples_of_one_shape_get_the_scale(X):
    found = kr.select_C(X)
    assert found.C == kr.KRDistance(C="scale").fit(X).C_
    assert (found.Cs.tolist(), found.scores.tolist()) == ([found.C], [0])


def test_two_samples_among_empty_ones_are_enough():
    X = np.zeros((900, 8))
    X[2, :2] = X[7, 6:] = 1
    assert kr.select_C(X).C == 16  # the first at which (6 / C)**2 is at most a half


@pytest.mark.parametrize("make", [bumps, clouds])
@pytest.mark.parametrize(
    "model",
    [
        kr.KRDistance(),
        kr.KRNeighborsTransformer(),
        kr.KRKMeans(3, tol=0.05),
        kr.KRMiniBatchKMeans(3, tol=0.05, batch_size=100),
        kr.KRNearestCentroid(tol=0.05),
        kr.KRKernel(),
        kr.KREmbedding(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_auto_is_select_C_in_every_estimator(model, make):
    X, y = make(150)
    X = X.repeat(3, axis=1) if make is bumps else X
    assert model.fit(X, y).C_ == kr.select_C(X).C != kr.KRDistance(C="scale").fit(X).C_


def test_a_function_refuses_auto_and_says_what_to_pass():
    with pytest.raises(ValueError, match=r"select_C\(X\).C"):
        kr.pairwise_kr_distances(np.eye(3), C="auto")


@pytest.mark.slow
def test_real_spectra_find_their_compounds(load_data):
    data = load_data("massbank_msms")
    cuts = np.flatnonzero(np.diff(data["pattern"])) + 1
    peaks = map(kr.Measure, *(np.split(data[k], cuts) for k in ("points", "weights")))
    X = kr.MassScaler(power=0.5).fit_transform(np.array(list(peaks), dtype=object))
    y, is_query = data["labels"], data["lab"] == "Athens_Univ"
    search = kr.KRNeighborsTransformer(1, p=1).fit(X[~is_query])
    found = search.kneighbors(X[is_query][::10])[1][:, 0]
    assert np.mean(y[~is_query][found] == y[is_query][::10]) >= 0.83
    Cs = kr.select_C(X[~is_query], p=1).Cs
    assert Cs[0] < 0.02 < Cs[-1]


@pytest.mark.slow
def test_raw_profile_spectra_find_their_isolates(load_data):
    data = load_data("maldi_isolates")
    kept = (data["tech_rep"] == data["tech_rep"][0]) & data["X"].any(axis=1)
    X, y = data["X"][kept].astype(float), data["labels"][kept]
    X -= grey_opening(X, (1, 31))
    nearest = kr.KRNeighborsTransformer(1, support=data["support"]).fit(X).kneighbors()
    assert np.mean(y[nearest[1][:, 0]] == y) >= 0.64
