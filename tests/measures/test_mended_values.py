"""Inputs at the edge of what is read: their right values, and advice that works."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sklearn_kr as kr
from sklearn_kr import Axes, Grid, Measure, Tree, kr_distance

pytestmark = pytest.mark.filterwarnings("error")

TREE = "begin trees; {} tree t = ((2:1,3:1):2,1:3); end;"
NEXUS = {
    "a taxon a line": "begin data; dimensions ntax=3 nchar=2; matrix\ndog TT\ncat AC\n"
    "lynx AG; end;" + TREE.format(""),
    "interleaved": "begin data; dimensions ntax=3 nchar=4; matrix\rdog TT\rcat AC\r"
    "lynx AG\r\rdog TT\rcat AC\rlynx AG; end;" + TREE.format(""),
    "wrapped rows": "begin data; dimensions ntax=3 nchar=4; matrix dog TT\nT{AC} cat\n"
    "ACGG lynx AG\nGA; end;" + TREE.format(""),
    "linked": "begin taxa; title a; taxlabels dog cat lynx; end; begin taxa; title b;"
    "taxlabels lynx dog cat; end;" + TREE.format("link taxa=A;"),
    "any case": "begin taxa; taxlabels dog cat lynx; end;"
    "begin trees; tree t = ((Cat:1,Lynx:1):2,Dog:3); end;",
    "quotes in a skipped block": "begin figtree; set colour/'dark red '; end;"
    + TREE.format("translate 1 dog, 2 cat, 3 lynx;"),
}


@pytest.mark.parametrize("text", NEXUS.values(), ids=NEXUS)
def test_the_tips_of_a_nexus_file_get_their_names(text):
    tree = Tree.from_newick("#NEXUS\n" + text)
    X = pd.DataFrame(np.eye(3), columns=["cat", "dog", "lynx"])
    assert_allclose(kr.pairwise_kr_distances(X, C=100, p=1, support=tree)[0], [0, 6, 2])


def test_inner_nodes_are_translated_but_support_values_are_not():
    text = "#NEXUS begin trees; translate 1 a, 2 b, 3 c, 4 ab; tree t = {}; end;"
    tree = Tree.from_newick(text.format("((1:1,2:1)4:2,3:3)1"), ["ab", "c", "a"])
    assert kr_distance([1, 0, 0], [0, 1, 0], C=100, p=1, support=tree) == 5


def test_numbered_tips_of_unclear_taxa_are_refused():
    with pytest.raises(ValueError, match="unclear which taxa"):
        Tree.from_newick("#NEXUS " + NEXUS["linked"].replace("link taxa=A;", ""))


def test_wrapping_leaves_no_spacing_of_rounding():
    X = np.random.default_rng(0).poisson(3, (30, 168))
    assert_allclose(kr.select_C(X, ground_metric=Axes(period=24, scale=0.1)).C, 0.2)


def test_rounding_in_computed_coordinates_is_no_spacing():
    X = [Measure(x) for x in (np.arange(1, 9) * 0.1 * 3, np.arange(1, 9) * 3 / 10)]
    assert kr.select_C([*X, Measure([0.3, 0.3, 0.9])]).Cs.min() > 0.1


@pytest.mark.parametrize(
    ("metric", "C", "start", "end"),
    [
        ("chebyshev", 3.5, [0, 0], [3, 3]),
        ("cityblock", 6.5, [0, 0], [3, 3]),
        ("cosine", 0.5, [1, 0, 0], [0.6, 0, 0.8]),
    ],
)
def test_an_embedding_comes_back_in_every_metric(metric, C, start, end):
    model = kr.KREmbedding(Measure([start]), C=C, ground_metric=metric)
    vectors = model.fit_transform([Measure([end])])
    assert_allclose(model.inverse_transform(vectors)[0].points, [end], atol=1e-12)
    farthest = model.inverse_transform(100 * vectors)[0]
    assert_allclose(
        kr_distance(Measure([start]), farthest, C=99, ground_metric=metric), C
    )
    if metric == "cosine":
        assert_allclose(np.linalg.norm(vectors), 0.4)


@pytest.mark.parametrize("C", ["scale", "auto"])
@pytest.mark.parametrize(
    "model",
    [
        kr.KRBarycenter(),
        kr.KRKMeans(1),
        kr.KRMiniBatchKMeans(1, batch_size=2),
        kr.KRNearestCentroid(),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_sample_without_weight_has_no_say_in_C(model, C):
    X, y = np.eye(500)[[499, 0, 1, 2, 3]], [0, 0, 0, 1, 1]
    expected = model.set_params(C=C).fit(X[1:], y[1:]).C_
    assert model.fit(X, y, sample_weight=[0, 1, 1, 1, 1]).C_ == expected


def test_bins_that_coincide_may_hold_any_masses():
    given = [1, 1e-29], [0.5, 0.5]
    assert_allclose(kr_distance(*given, C=1, support=[0, 0]), np.sqrt(0.5e-29), 1e-9)
    plan = kr.kr_plan(*given, C=1, support=[0, 0]).plan.toarray()
    assert_allclose([plan.sum(axis=1), plan.sum(axis=0)], given, atol=1e-15)


def test_samples_in_different_categories_are_wholly_unmatched():
    assert_allclose(
        kr.select_C(np.eye(3), ground_metric=Axes(categorical=True)).scores, 1
    )


@pytest.mark.parametrize("n_bins", [100, 5000])
@pytest.mark.parametrize("call", [kr_distance, kr.kr_plan])
def test_a_missing_position_is_refused_at_any_size(call, n_bins):
    support, (mu, nu) = np.arange(n_bins, dtype=float), np.eye(2, n_bins)
    support[77] = np.nan
    for _ in range(2):
        with pytest.raises(ValueError, match=r"support contains NaN.*77"):
            call(mu, nu, C=3, support=support)


def test_a_periodic_grid_for_clouds_on_a_circle():
    X, hours = [Measure([23]), Measure([1])], Grid(24, periodic=True)
    options = {"C": 6, "barycenter_support": hours}
    found = kr.kr_barycenter(X, ground_metric=Axes(period=24), **options)
    assert_allclose([found.histogram[0], found.objective], 1, 1e-3)
    for metric in ("euclidean", Axes(period=25)):
        with pytest.raises(ValueError, match=r"Axes\(period"):
            kr.kr_barycenter(X, ground_metric=metric, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda X: kr.pairwise_kr_distances(X, C=np.inf),
        lambda X: kr.kr_barycenter(X, [0, 1, 1, 1], C=np.inf),
        kr.KRKMeans(2, C=np.inf).fit,
        kr.KRMiniBatchKMeans(2, C=np.inf, batch_size=2).fit,
        kr.KRDistance(C=np.inf).fit(np.eye(2)).transform,
    ],
)
def test_an_empty_sample_at_an_infinite_C_is_named(call):
    with pytest.raises(ValueError, match="row 2 of X is empty"):
        call(kr.MassScaler().fit_transform([[1, 2], [2, 1], [0, 0], [1, 1]]))


def test_the_code_of_a_missing_count_is_not_to_be_clipped():
    with pytest.raises(ValueError, match="code of a missing count") as caught:
        kr.pairwise_kr_distances([[2000, -1, 500]], C=1)
    assert "clip" not in str(caught.value)


def test_ignored_arguments_get_a_warning():
    with pytest.warns(UserWarning, match="ignores .*reg.*n_init.*certify"):
        kr.kr_barycenter(np.eye(3), method="fixed", C=3, certify=True, reg=5, n_init=9)


def test_the_advice_for_drawing_many_dimensions_works():
    found = kr.kr_barycenter([Measure(np.eye(5))], C=1)
    with pytest.raises(ValueError, match="5-D") as caught:
        kr.plotting.plot_barycenter(found, ax=Figure().subplots())
    advice = str(caught.value).split(" with ")[-1].removesuffix(".")
    code = f"plot_barycenter(found, {advice}, ax=ax)"
    names = {"found": found, "ax": Figure().subplots()}
    assert eval(code, names | vars(kr.plotting)).collections
