"""Each recipe of the manual gives what the field's own tool gives."""

from datetime import datetime
from types import SimpleNamespace

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from sklearn_kr import kr_plan
from tests.test_documentation import PAGES

# The tools come with the extras that the slow tests have.
pytestmark = pytest.mark.slow


def recipe(title):
    """Run a recipe, and return its variables."""
    variables = {}
    for block in PAGES[f"recipes.md: {title}"]:
        exec(block, variables)
    return SimpleNamespace(**variables)


def test_weighted_unifrac():
    skbio = pytest.importorskip("skbio")
    beta_diversity = pytest.importorskip("skbio.diversity").beta_diversity
    own = recipe("Weighted UniFrac")
    root = skbio.TreeNode.read([own.newick])
    taxa = list(own.counts)
    given = {"counts": own.counts.to_numpy(), "taxa": taxa, "tree": root}
    assert_allclose(own.unifrac, beta_diversity("weighted_unifrac", **given).data)

    # scikit-bio counts the length of the root itself.
    heights = [root.find(tip).distance(root) + root.length for tip in taxa]
    depths = np.asarray(own.shares) @ heights
    normalised = beta_diversity("weighted_unifrac", normalized=True, **given).data
    assert_allclose(own.unifrac / np.add.outer(depths, depths), normalised)


def test_victor_purpura():
    elephant = pytest.importorskip("elephant.spike_train_dissimilarity")
    neo = pytest.importorskip("neo")
    hertz = pytest.importorskip("quantities").Hz
    own = recipe("Victor-Purpura")
    trains = [neo.SpikeTrain(times, t_stop=1, units="s") for times in own.times]
    expected = elephant.victor_purpura_distance(trains, own.q * hertz)
    assert_allclose(own.victor_purpura, expected)


def test_energy_movers_distance():
    # The softer event gets one more particle, at the angle R from all others.
    own = recipe("Energy Mover's Distance")
    a, b = sorted(own.events[:2], key=lambda event: event[:, 0].sum())
    dy, dphi = np.abs(a[:, None, 1:] - b[:, 1:]).transpose(2, 0, 1)
    angles = np.hypot(dy, np.minimum(dphi, 2 * np.pi - dphi))
    ground = np.vstack([(angles / own.R) ** own.beta, np.ones(len(b))])
    expected = ot.emd2(np.r_[a[:, 0], own.gaps[0, 1]], b[:, 0].copy(), ground)
    assert_allclose(own.emd[0, 1], expected)


def test_gospa_and_ospa():
    metrics = pytest.importorskip("stonesoup.metricgenerator.ospametric")
    State = pytest.importorskip("stonesoup.types.state").State
    own = recipe("GOSPA and OSPA")
    now = datetime.now()
    states = [
        [State(x, timestamp=now) for x in points] for points in (own.tracks, own.truth)
    ]
    given = {"c": own.c, "p": own.p}
    gospa = metrics.GOSPAMetric(**given).compute_gospa_metric(*states)[0].value
    assert_allclose(own.gospa, gospa["distance"])
    assert_allclose(len(own.missed) * own.c**own.p / 2, gospa["missed"])
    ospa = metrics.OSPAMetric(**given).compute_OSPA_distance(*states).value
    assert_allclose(own.ospa, ospa)


def test_word_movers_distance():
    model = pytest.importorskip("gensim.models").KeyedVectors(50)
    own = recipe("Word mover's distance")
    model.add_vectors(list(own.words), own.vectors)
    first, *others = (text.split() for text in own.texts)
    expected = [model.wmdistance(first, words) for words in others]
    assert_allclose(own.wmd[0, 1:], expected, rtol=1e-6)  # gensim holds float32


def test_opencv():
    cv2 = pytest.importorskip("cv2")
    own = recipe("OpenCV's EMD")
    expected = cv2.EMD(*own.signatures, cv2.DIST_L2)[0]
    assert_allclose(own.emd, expected, rtol=1e-5)  # OpenCV holds float32


def test_mass_spectra():
    wnet = pytest.importorskip("wnet")
    metric = pytest.importorskip("wnet.distances").DistanceMetric.L2
    own = recipe("Mass spectra")
    a, b = (wnet.Distribution(mz[None], heights) for mz, heights in own.peaks)
    network = wnet.WassersteinNetwork(a, [b], metric, own.C, round_max_distance=False)
    network.add_independent_asymmetric_trash(own.C / 2, own.C / 2)
    network.set_cost_scaling()  # or it rounds costs down to integers
    network.build()
    network.solve()
    assert_allclose(own.distance, network.total_cost(), rtol=1e-6)


def test_persistence_diagrams():
    gudhi = pytest.importorskip("gudhi.wasserstein")
    own = recipe("Persistence diagrams")
    expected = gudhi.wasserstein_distance(*own.diagrams, order=2, internal_p=np.inf)
    assert_allclose(own.distance, expected)


def test_different_prices():
    own = recipe("Different prices for destroying and creating mass")
    gains = (np.arange(20)[:, None] - np.arange(20)) ** 2 - own.u - own.v
    rows = np.kron(np.eye(20), np.ones(20))
    columns = np.kron(np.ones(20), np.eye(20))
    best = linprog(gains.ravel(), np.vstack([rows, columns]), np.r_[own.mu, own.nu])
    assert_allclose(own.cost, best.fun + own.u * own.mu.sum() + own.v * own.nu.sum())


def test_gradients():
    own = recipe("Gradients of the cost in the masses")
    steps = 1e-7 * np.eye(20)
    by_mu = [kr_plan(own.mu + step, own.nu, C=3).cost for step in steps]
    by_nu = [kr_plan(own.mu, own.nu + step, C=3).cost for step in steps]
    slopes = (np.array([by_mu, by_nu]) - own.plan.cost) / 1e-7
    assert_allclose(slopes, [own.in_mu, own.in_nu], atol=1e-5)


def test_monitoring():
    own = recipe("Monitoring a stream of histograms")
    usual = [own.latencies(typical) for typical in np.linspace(11, 19, 20)]
    slow = [own.latencies(typical, 20) for typical in np.linspace(11, 19, 20)]
    assert np.mean(own.monitor.predict(usual) == 1) >= 0.9
    assert (own.monitor.predict(slow) == -1).all()
