"""`predict_proba` and `score_samples`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import cross_validate
from sklearn.naive_bayes import MultinomialNB

from sklearn_kr import Grid, KRKMeans, KRMiniBatchKMeans, KRNearestCentroid, Measure
from sklearn_kr._selection.temperature import cluster_temperature, probabilities

Y = np.arange(45) % 3
RATES = 3 * np.exp(-((np.arange(12) - 4 - 1.5 * Y[:, None]) ** 2) / 8)
X = np.random.default_rng(0).poisson(RATES).astype(float)
CLUSTERERS = [KRKMeans(3, random_state=0), KRMiniBatchKMeans(3, random_state=0)]
MODELS = [*CLUSTERERS, KRNearestCentroid(random_state=0)]


def in_form(form, masses=1.0, lengths=1.0):
    positions = lengths * np.arange(12)
    if form == "clouds":
        return [Measure(positions, masses * row) for row in X], {"C": 4 * lengths}
    return masses * X, {"C": 4 * lengths, "support": positions}


@pytest.mark.parametrize("form", ["histograms", "clouds"])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_probabilities_agree_with_predict_in_any_units(model, form):
    found = []
    for units in ((1.0, 1.0), (2.0**40, 2.0**-30)):
        data, ground = in_form(form, *units)
        fitted = clone(model).set_params(**ground).fit(data, Y)
        found.append(fitted.predict_proba(data))
        assert_array_equal(found[-1].argmax(axis=1), fitted.predict(data))
    assert_allclose(found[0].sum(axis=1), 1)
    assert 0.5 < found[0].max(axis=1).mean() < 0.99
    assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("model", CLUSTERERS, ids=repr)
def test_they_are_a_softmax_of_the_costs_and_scores_are_distances(model):
    fitted = clone(model).set_params(C=4).fit(X)
    distances, shares = fitted.transform(X), fitted.predict_proba(X)
    assert_allclose(fitted.score_samples(X), -distances.min(axis=1))
    slopes = np.diff(np.log(shares)) / np.diff(distances**2)
    assert_allclose(slopes, slopes[0, 0], 1e-6)


def test_the_temperature_of_clusters_is_that_of_a_gaussian_mixture():
    costs = 3.0 * np.random.default_rng(0).chisquare(20, 20_000)
    costs[:50] = 1e9
    assert cluster_temperature(costs, np.ones(len(costs))) == pytest.approx(6, 0.1)


@pytest.mark.parametrize("temperature", [0.0, 1.0, 1e300])
def test_the_first_nearest_centre_has_the_largest_share(temperature):
    costs = np.array([[2, 1, 1], [1 + 1e-15, 1, 3], [0, 0, 0], [1e-9, 5, 0]])
    assert probabilities(costs, temperature).argmax(axis=1).tolist() == [1, 0, 0, 2]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("data", [np.eye(3), np.ones((3, 3)), np.zeros((3, 3))])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_lone_identical_and_empty_samples_get_probabilities(model, data):
    shares = clone(model).set_params(C=2).fit(data, Y[:3]).predict_proba(data + 0.5)
    assert_allclose(shares.sum(axis=1), 1)


def test_confidence_is_near_the_accuracy_on_new_digits():
    images, digits = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(digits))
    seen, new = order[:200], order[200:700]
    model = KRNearestCentroid(C=2, support=Grid((8, 8))).fit(images[seen], digits[seen])
    confidence = model.predict_proba(images[new]).max(axis=1).mean()
    assert confidence == pytest.approx(model.score(images[new], digits[new]), abs=0.1)


def test_probabilistic_scores_and_soft_voting_work():
    model, scoring = KRNearestCentroid(C=4), ["roc_auc_ovr", "neg_log_loss"]
    scores = cross_validate(model, X, Y, cv=3, scoring=scoring, error_score="raise")
    assert scores["test_roc_auc_ovr"].mean() > 0.85
    assert scores["test_neg_log_loss"].mean() > -np.log(3) * 0.7
    voters = [("kr", model), ("counts", MultinomialNB())]
    assert VotingClassifier(voters, voting="soft").fit(X, Y).score(X, Y) > 0.8


def test_two_classes_rank_alike():
    model = KRNearestCentroid(C=4).fit(X, Y == 0)
    shares = model.predict_proba(X)[model.decision_function(X).argsort(), 1]
    assert (np.diff(shares) >= 0).all()
    assert shares[0] < 0.1 < 0.9 < shares[-1]


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("model", CLUSTERERS, ids=repr)
def test_every_sparse_format_works(model, container, kind):
    data, model = container(X[:9]).asformat(kind), clone(model).set_params(C=2)
    expected = clone(model).fit(X[:9]).predict_proba(X[:9])
    assert_allclose(model.fit(data).predict_proba(data), expected)


def test_a_small_last_batch_hardly_changes_the_probabilities():
    model = KRMiniBatchKMeans(3, C=4, random_state=0).partial_fit(X)
    before = model.predict_proba(X)
    assert_allclose(model.partial_fit(X[:1]).predict_proba(X), before, atol=0.1)
