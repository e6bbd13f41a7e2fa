"""`n_candidates` and `recall`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import sklearn_kr as kr
from benchmarks.atlas_data import cell
from sklearn_kr._neighbors.projection import faithful_axes
from sklearn_kr._transport.engine import Transport


def peak_lists():
    rng = np.random.default_rng(0)
    compounds = rng.uniform(50, 900, (40, 12))[np.arange(320) % 40]
    peaks = compounds + rng.normal(0, 0.004, compounds.shape)
    return [kr.Measure(x, rng.random(12)) for x in peaks], {"C": 0.02, "p": 1}


def with_metric(metric, d):
    X = cell("small clouds", "plain", 0, (320, 12, d))[0]
    return X, {"ground_metric": metric, "C": "auto"}


JOBS = {
    "line": lambda: cell("short line", "plain", 0, (320, 24, 1)),
    "wide circle": lambda: cell("circle", "wide", 0, (320, 24, 1)),
    "image": lambda: cell("image", "balanced", 0, (320, 6, 2)),
    "tree": lambda: cell("tree", "p=1", 0, (320, 60, 3)),
    "matrix": lambda: cell("matrix", "plain", 0, (320, 60, 3)),
    "clouds": lambda: cell("small clouds", "balanced", 0, (320, 12, 2)),
    "peak lists": peak_lists,
    "sphere": lambda: with_metric("haversine", 2),
    "cosine": lambda: with_metric("cosine", 12),
}


@pytest.mark.parametrize("name", JOBS)
def test_few_solves_find_most_neighbours_at_exact_distances(name, monkeypatch):
    X, ground = JOBS[name]()
    model = kr.KRNeighborsTransformer(5, n_candidates=25, **ground).fit(X[20:])
    model = pickle.loads(pickle.dumps(model))
    full = kr.KRDistance(**ground).fit(X[20:]).transform(X[:20])
    pairs, solve = [], Transport.distances

    def counted(self, X, Y, rows, cols):
        pairs.append(np.broadcast(rows, cols).size)
        return solve(self, X, Y, rows, cols)

    monkeypatch.setattr(Transport, "distances", counted)
    distances, indices = model.kneighbors(X[:20])
    assert pairs == [20 * 25]
    assert_allclose(distances, np.take_along_axis(full, indices, 1), 1e-9)
    share = (distances <= np.sort(full)[:, 4:5] * (1 + 1e-9)).mean()
    assert model.recall(X[:20]) == pytest.approx(share)
    # Few anchors cover twelve dimensions poorly. Chance alone would find 0.08.
    assert share >= (0.8 if name == "cosine" else 0.9)


def test_recall_tells_a_loss():
    X, ground = cell("image", "sparse", 0, (300, 12, 2))
    exact = kr.KRNeighborsTransformer(5, **ground).fit(X)
    poor = kr.KRNeighborsTransformer(5, n_candidates=5, **ground).fit(X)
    found, true = (own.kneighbors()[1] for own in (poor, exact))
    share = np.mean([np.isin(a, b) for a, b in zip(found, true, strict=True)])
    assert poor.recall() == pytest.approx(share, abs=0.06)
    assert share < 0.9
    assert exact.recall() == poor.set_params(n_candidates=300).recall(X) == 1


@pytest.mark.parametrize("options", [{}, {"mode": "connectivity"}, {"radius": 0.05}])
def test_the_graph_has_the_form_of_the_exact_one(options):
    X, ground = JOBS["line"]()
    model = kr.KRNeighborsTransformer(3, n_candidates=100, **options, **ground)
    found = model.fit_transform(X)
    assert model.recall() == 1
    for other in (model.transform(X), model.set_params(n_candidates=None).transform(X)):
        assert_array_equal(found.indices, other.indices)
        assert_allclose(found.data, other.data, 1e-9)


@pytest.mark.parametrize(
    "X",
    [
        np.zeros((30, 3)),
        np.ones((30, 1)),
        np.tile(np.eye(4, 3), (8, 1)),
        [kr.Measure([])] * 30,
        [kr.Measure([]), kr.Measure([[1, 2]])] * 15,
    ],
)
def test_empty_and_identical_samples(X):
    model = kr.KRNeighborsTransformer(2, n_candidates=2, C=1)
    assert model.fit_transform(X).data.tolist() == [0] * 3 * len(X)
    assert (model.kneighbors()[1] != np.arange(len(X))[:, None]).all()
    assert model.recall(X) == 1


def test_bad_numbers_of_candidates_are_named():
    for n_candidates, message in ((2, "Raise n_candidates"), (7.5, "an integer")):
        with pytest.raises(ValueError, match=message):
            kr.KRNeighborsTransformer(3, n_candidates=n_candidates).fit(np.eye(9))
    model = kr.KRNeighborsTransformer(3).fit(np.eye(9)).set_params(n_candidates=5)
    with pytest.raises(ValueError, match="Fit it again"):
        model.transform(np.eye(9))


@pytest.mark.slow
@pytest.mark.parametrize("C", [0.005, 0.05, 0.3, 1])
def test_recall_has_no_cliff_in_a_library_of_spectra(C, load_data):
    data = load_data("massbank_msms")
    cuts = np.flatnonzero(np.diff(data["pattern"])) + 1
    peaks = map(kr.Measure, *(np.split(data[k], cuts) for k in ("points", "weights")))
    X = kr.MassScaler(power=0.5).fit_transform(np.array(list(peaks), dtype=object))
    is_query = data["lab"] == "Athens_Univ"
    model = kr.KRNeighborsTransformer(n_candidates=30, C=C, p=1).fit(X[~is_query])
    assert model.recall(X[is_query]) >= 0.95


def test_vectors_are_projected_only_if_that_keeps_their_neighbours():
    rng = np.random.default_rng(0)
    smooth = sparse.csr_array(rng.random((500, 10)) @ rng.random((10, 600)))
    assert faithful_axes(smooth).shape == (600, 64)
    noise = sparse.random_array((500, 600), density=0.1, format="csr", rng=rng)
    assert faithful_axes(noise) is None
