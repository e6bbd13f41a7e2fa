"""A guess of the plans changes the work of the simplex, and never its result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sklearn_kr import Measure
from sklearn_kr._measures.packed import offsets_of
from sklearn_kr._transport.dispatch import FALLBACKS
from sklearn_kr._transport.engine import Transport
from sklearn_kr._transport.solver import Guess
from sklearn_kr._validation.measures import check_measures
from tests.checks import lp_cost


def samples_of(rng, form):
    """Return six measures, one of them empty, and their space."""
    if form == "clouds":
        X = [Measure(rng.random((n, 2)), rng.random(n)) for n in rng.integers(5, 90, 6)]
        X[3] = Measure(np.zeros((1, 2)), [0])
        return check_measures(X, None, "euclidean")
    X = rng.integers(3, size=(6, 81)).astype(
        float
    )  # whose many ties make it degenerate
    X[3] = 0
    return check_measures(X, np.indices((9, 9)).reshape(2, -1).T / 8, "euclidean")


def guess_of(rng, transport, X, quality):
    """Return flows from each measure to the first."""
    parts = []
    for i in range(len(X)):
        sources, targets, masses = transport.plan(X, X, i, 0)[:3]
        if quality == "noisy":
            masses = masses * rng.lognormal(0, 1, len(masses))
        elif quality == "wrong" and X.sizes[i]:
            sources, targets = rng.integers(X.sizes[[i, 0]], size=(200, 2)).T
            masses = rng.choice([0, 1e-300, 1, 1e9], 200)
        elif quality == "partial":
            sources, targets, masses = sources[:i], targets[:i], masses[:i]
        parts.append((sources.astype(np.uint32), targets.astype(np.uint32), masses))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return Guess(offsets_of([len(own[0]) for own in parts]), *columns)


@pytest.mark.parametrize("solver", FALLBACKS[:2])
@pytest.mark.parametrize("quality", ["exact", "noisy", "partial", "wrong"])
@pytest.mark.parametrize("form", ["clouds", "histograms"])
@pytest.mark.parametrize(("C", "p"), [(0.2, 2), (0.4, 1), (3, 2)])
def test_any_guess_leads_to_the_optimum(solver, quality, form, C, p):
    rng = np.random.default_rng(0)
    X, space = samples_of(rng, form)
    transport, rows = Transport(space, C, float(p), (solver,)), np.arange(len(X))
    guess, (y, b) = guess_of(rng, transport, X, quality), X.atoms(0)
    expected = [lp_cost(a, b, cdist(x, y), C, p) for x, a in map(X.atoms, rows)]
    assert_allclose(transport.costs(X, X, rows, 0, guess=guess), expected, 1e-9, 1e-12)
    plan = transport.plan(X, X, rows, 0, guess=guess)
    dual = plan.f @ X.masses + plan.g @ np.tile(b, len(X))
    assert_allclose(dual, sum(expected), 1e-9)


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
def test_small_replicates_need_no_more_digits(noise):
    rng, points = np.random.default_rng(0), np.indices((5, 5)).reshape(2, -1).T
    differences = rng.integers(100, size=(2, 25)) / 128
    noise = 2.0 ** np.round(np.log2(noise))
    X, space = check_measures(1 + noise * differences, points, "euclidean")
    found = Transport(space, 3.0, 2.0, FALLBACKS[:1]).costs(X, X, 0, 1)
    expected = noise * lp_cost(*(100 + differences), cdist(points, points), 3, 2)
    assert_allclose(found, expected, 1e-9)
