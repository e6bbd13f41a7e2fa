import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from sklearn_kr import (
    DistanceMatrix,
    Grid,
    KREmbedding,
    Measure,
    kr_barycenter,
    kr_distance,
    pairwise_kr_distances,
    select_C,
)
from tests.checks import lp_cost
from tests.samples import bumps, clouds


def test_a_vector_by_hand():
    # Of 5 units at 0, one stays, three move by 1 and one is destroyed; 2 are created.
    frame = pd.DataFrame([[1, 3, 2]], columns=list("abc"))
    model = KREmbedding([5, 0, 0], C=2, support=[0, 1, 9]).set_output(
        transform="pandas"
    )
    found = model.fit_transform(frame).iloc[0].to_dict()
    expected = {"shift0_a": 1.5, "destroyed_a": 2**0.5, "created_c": 2}
    assert found == pytest.approx(expected | {"created_a": 0, "created_b": 0})


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_the_squared_length_is_the_cost_if_no_atom_is_split(seed, metric):
    rng = np.random.default_rng(seed)
    reference, *X = (Measure(rng.random((n, 2))) for n in (9, 0, 5, 9, 14))
    ground = {"C": 0.3, "ground_metric": metric}
    vectors = KREmbedding(reference, **ground).fit_transform(X)
    costs = pairwise_kr_distances(X, [reference], **ground)[:, 0] ** 2
    assert_allclose((vectors**2).sum(axis=1), costs, 1e-9)


@pytest.mark.parametrize("n_bins", [30, 900])
def test_unit_masses_on_a_line_cost_their_squared_length_and_come_back(n_bins):
    reference, *X = np.random.default_rng(0).random((4, n_bins)) < 0.4
    model = KREmbedding(reference, C=3).fit(X)
    vectors = model.transform(X)
    D = np.abs(np.arange(n_bins)[:, None] - np.arange(n_bins))
    if n_bins < 100:
        costs = [lp_cost(1.0 * reference, 1.0 * x, D, 3, 2) for x in X]
        assert_allclose((vectors**2).sum(axis=1), costs, 1e-9)
    assert_allclose(model.inverse_transform(vectors), X, atol=1e-12)


def test_displacements_go_the_short_way_round():
    hours = np.eye(24)
    model = KREmbedding(hours[23], C=6, support=Grid(24, periodic=True)).fit(hours)
    vectors = model.transform(hours[[2]])
    assert vectors[0, 0] == 3
    assert_allclose(model.inverse_transform(vectors / 2), [(hours[0] + hours[1]) / 2])


def test_a_translated_cloud_comes_back_and_half_its_vector_is_half_way():
    points = np.random.default_rng(0).random((20, 3))
    model = KREmbedding(Measure(points), C=9).fit([Measure(points)])
    vectors = model.transform([Measure(points + 0.5)])
    half, whole = model.inverse_transform(np.vstack([vectors / 2, vectors]))
    assert_allclose(half.points, points + 0.25)
    assert_allclose(whole.points, points + 0.5)


@pytest.mark.parametrize("make", [bumps, clouds])
@pytest.mark.parametrize("reference", ["mean", "barycenter"])
def test_the_inverse_keeps_the_total_and_accepts_any_vector(make, reference):
    X = make(9)[0]
    model = KREmbedding(reference, C=9).fit(X)
    vectors = model.transform(X)
    assert len(model.get_feature_names_out()) == vectors.shape[1]
    wild = 100 * np.random.default_rng(0).normal(size=vectors.shape)
    assert np.isfinite(model.transform(model.inverse_transform(wild))).all()
    totals = [
        [x.mass if isinstance(x, Measure) else x.sum() for x in samples]
        for samples in (X, model.inverse_transform(vectors))
    ]
    assert_allclose(*totals)
    zero = model.inverse_transform(0 * vectors[:1])[0]
    assert kr_distance(zero, model.reference_, C=9) == 0


def sparse_events(n=60):
    """Return 12 events a day around two spots, of which the first moves each day."""
    rng = np.random.default_rng(0)
    spots = np.tile([[15.0, 15.0], [45.0, 40.0]], (n, 6, 1))
    spots[:, ::2, 0] += np.linspace(-5, 5, n)[:, None]
    places = np.rint(spots + rng.normal(0, 3, spots.shape)).clip(0, 59).astype(int)
    return np.array([np.bincount(day, minlength=3600) for day in places @ [60, 1]])


@pytest.mark.parametrize("C", [0.5, 20, np.inf])
def test_the_mean_of_sparse_histograms_is_merged_where_it_lies(C):
    X, grid = sparse_events(), Grid((60, 60))
    reference = KREmbedding(C=C, support=grid).fit(X).reference_
    assert 11 <= np.count_nonzero(reference) <= 24
    assert X[:, reference > 0].any(axis=0).all()
    assert_allclose(reference.sum(), 12)
    ground = {"C": np.inf, "support": grid}
    nearest_sample = min(kr_distance(X.mean(axis=0), x, **ground) for x in X)
    assert kr_distance(X.mean(axis=0), reference, **ground) < nearest_sample


def test_a_merged_mean_keeps_the_shifts():
    vectors = KREmbedding(C=20, support=Grid((60, 60))).fit_transform(sparse_events())
    assert abs(np.corrcoef(PCA(1).fit_transform(vectors)[:, 0], range(60))[0, 1]) > 0.8


def test_an_automatic_C_grows_while_the_mean_matches_much_more():
    X, grid = sparse_events(), Grid((60, 60))
    embedding = KREmbedding(support=grid).fit(X)
    assert embedding.C_ > select_C(X, support=grid).C
    given = KREmbedding(C=embedding.C_, support=grid)
    assert_array_equal(embedding.transform(X), given.fit_transform(X))
    # No C brings samples nearer that share their one bin.
    alike = np.outer(range(1, 9), [0, 1, 0, 0])
    assert KREmbedding().fit(alike).C_ == select_C(alike).C


def test_the_named_references():
    X = bumps(9)[0]
    assert_allclose(KREmbedding().fit(X).reference_, X.mean(axis=0))
    center = KREmbedding("barycenter", C=9).fit(X).reference_
    objective = np.mean(pairwise_kr_distances(X, [center], C=9) ** 2)
    assert objective <= 1.011 * kr_barycenter(X, C=9).objective
    X = clouds(30)[0]
    mean = KREmbedding().fit(X).reference_
    assert_allclose(mean.mass, np.mean([x.mass for x in X]))
    assert 3 <= len(mean.points) <= 10


@pytest.mark.parametrize("C", [1e12, np.inf])
def test_normalised_samples_at_a_huge_C_have_only_displacements(C):
    X = bumps(9)[0]
    X /= X.sum(axis=1, keepdims=True)
    model = KREmbedding(C=C).fit(X)
    vectors = model.transform(X)
    assert_allclose(vectors, KREmbedding(C=50).fit_transform(X), atol=1e-9)
    assert_allclose(model.inverse_transform(vectors).sum(axis=1), 1)


@pytest.mark.parametrize("p", [1, 2])
def test_a_vector_does_not_depend_on_the_other_samples_though_plans_are_tied(p):
    X = load_digits().data[:60]
    model = KREmbedding(C=3, p=p, support=Grid((8, 8))).fit(X)
    alone = np.vstack([model.transform(row[None]) for row in X])
    assert_allclose(model.transform(X), alone, atol=1e-9)


def test_principal_components_map_back_to_images():
    X = load_digits().data[:100]
    steps = make_pipeline(KREmbedding(support=Grid((8, 8))), PCA(40)).fit(X)
    errors = np.abs(steps.inverse_transform(steps.transform(X)) - X).sum()
    assert errors < np.abs(X - X.mean(axis=0)).sum() / 2


def test_empty_histograms_have_an_empty_reference():
    model = KREmbedding(C=2**0.5).fit(np.zeros((2, 3)))
    assert_allclose(model.transform([[4, 0, 1]]), [[2, 0, 1]])
    assert_array_equal(model.inverse_transform([[2, 0, -1]]), [[4, 0, 0]])


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"reference": "median"}, np.eye(2), "reference must be one of"),
        ({"reference": [1, 2, 3]}, np.eye(2), "reference has 3 bins"),
        ({"reference": [1, -2]}, np.eye(2), "Negative values .* reference"),
        ({"reference": Measure([1])}, np.eye(2), "must have the form of X"),
        ({"reference": Measure([1])}, [Measure([[1, 2]])], "mixed dimensions"),
        ({}, [Measure([])], "reference has no mass"),
        ({"support": DistanceMatrix(1 - np.eye(2))}, np.eye(2), "no coordinates"),
    ],
)
def test_errors_name_the_cause(options, X, message):
    with pytest.raises(ValueError, match=message):
        KREmbedding(**options).fit(X)


@pytest.mark.parametrize(
    ("vectors", "message"),
    [([[1, 2]], "vectors of 6 features"), ([[np.nan] * 6], "NaN")],
)
def test_bad_vectors_are_refused(vectors, message):
    with pytest.raises(ValueError, match=message):
        KREmbedding().fit(np.eye(2)).inverse_transform(vectors)
