"""Labels are used if asked, and otherwise a warning names any other reading."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import sklearn_kr as kr
from sklearn_kr import Grid, LabelWarning, Measure, Tree, kr_distance
from tests.measures.test_labels import CLASSES, COUNTS, ESTIMATORS, each, output

pytestmark = pytest.mark.filterwarnings("error")

FAR = {"C": 100, "p": 1}
NUMBERED = "((11:1,33:1):2,22:3);"


def frame(labels):
    return pd.DataFrame(np.eye(3), columns=labels)


def first_to_second(X, support=None, **options):
    return kr.pairwise_kr_distances(X, support=support, **FAR, **options)[0, 1]


@pytest.mark.parametrize(
    ("labels", "support", "by_labels"),
    [
        ([0, 2, 1], None, 2),
        ([0, 2, 1], Grid(3), 2),
        (["1", "10", "2"], None, 9),
        (["1", "10", "2"], Grid(3), 9),
        ([5, 1, 4], [0, 1, 2], 4),
        ([1, 2, 23], None, 1),
        ([1.00, 1.01, 1.02], None, 0.01),
        (["\ufeff400", " 410", "420 "], None, 10),
        (pd.interval_range(0, 15, 3), None, 5),
    ],
)
def test_positions_in_the_labels_get_a_warning(labels, support, by_labels):
    with pytest.warns(LabelWarning, match='support="columns".*to_numpy') as caught:
        assert first_to_second(frame(labels), support) == 1
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(first_to_second(frame(labels), "columns"), by_labels)
    assert first_to_second(frame(labels).to_numpy(), support) == 1


@pytest.mark.parametrize(
    ("labels", "support"),
    [
        (None, None),
        ([1, 2, 3], None),
        (["3", "2", "1"], None),
        (["a", "c", "b"], None),
        (["pixel1", "pixel10", "pixel2"], Grid(3)),
        ([0.33, 0.67, 1.0], Grid(3)),
        ([400, 410, 450], [7, 6, 1]),
        ([9, 4, 7], [[0, 0], [0, 1], [5, 5]]),
        (None, Tree.from_newick(NUMBERED, ["11", "22", "33"])),
        (["X11", "X22", "X33"], Tree.from_newick(NUMBERED, ["11", "22", "33"])),
        (None, Tree.from_newick("((0:1,1:1):2,2:3);")),
        (None, Tree.from_newick("((:1,:1):2,:3);")),
    ],
)
def test_the_commonest_right_calls_are_quiet(labels, support):
    X = frame(labels)
    assert first_to_second(X, support) > 0
    kr.KRDistance(support=support, **FAR).fit(X).transform(X)


@pytest.mark.parametrize(
    ("X", "support"),
    [
        (frame(None), Tree.from_newick("((2:1,0:1):2,1:3);")),
        (
            frame(None),
            kr.DistanceMatrix(
                pd.DataFrame([[0, 2, 6], [2, 0, 6], [6, 6, 0]], [2, 0, 1], [2, 0, 1])
            ),
        ),
        (frame(["X11", "X22", "X33"]), Tree.from_newick(NUMBERED)),
        (sparse.eye_array(3), pickle.loads(pickle.dumps(Tree.from_newick(NUMBERED)))),
        (frame(["u", "v", "w"]), pd.Series([0, 2, 6], ["cat", "lynx", "dog"])),
    ],
)
def test_data_that_names_no_bin_of_a_named_support_gets_a_warning(X, support):
    with pytest.warns(LabelWarning, match="No label of X names a bin"):
        assert first_to_second(X, support) == 2


def test_a_step_that_drops_the_labels_gets_a_warning():
    model = kr.KRDistance(support=Tree.from_newick(NUMBERED), **FAR)
    steps, X = make_pipeline(Normalizer(), model), frame(["11", "22", "33"])
    with pytest.warns(LabelWarning, match="from_newick"):
        steps.fit(X)
    assert steps.set_output(transform="pandas").fit_transform(X).iloc[0, 1] == 6


@pytest.mark.parametrize("name", [None, "intensity"])
def test_the_name_of_a_series_makes_no_difference(name):
    mu, nu = (pd.Series([1, 2], [k, k + 100], name=name) for k in (100, 300))
    with pytest.warns(LabelWarning) as caught:
        kr_distance(mu, nu, **FAR)
    assert any("labels of the bins differ" in str(own.message) for own in caught)
    assert kr_distance(mu, nu, C=1000, p=1, support="columns") == 600


@pytest.mark.parametrize("labels", [["a", "b", "c"], [1, 2, 3]])
def test_saved_row_labels_are_noticed(labels):
    X = pd.read_csv(io.StringIO(frame(labels).to_csv()))
    with pytest.warns(LabelWarning, match="index_col=0"):
        first_to_second(X)
    with pytest.raises(ValueError, match="index_col=0"):
        first_to_second(X, "columns")


def test_a_text_column_among_positions_is_noticed():
    X = pd.DataFrame(np.eye(4), columns=["id", "1", "2", "3"])
    with pytest.warns(LabelWarning, match="but for 'id'"):
        first_to_second(X)


def test_numbered_rows_in_another_order_get_a_warning():
    with pytest.warns(LabelWarning, match="different orders"):
        kr.kr_barycenter(frame(None), pd.Series([1, 2, 3])[::-1], C=1)


@each(ESTIMATORS[:-1])
def test_every_estimator_takes_columns_and_checks_later_data(model):
    X = pd.DataFrame(COUNTS, columns=["23", "1", "5"])
    ground = {"ground_metric": kr.Axes(period=24)}
    found = clone(model).set_params(support="columns", **ground).fit(X, CLASSES)
    plain = clone(model).set_params(support=[23, 1, 5], **ground).fit(COUNTS, CLASSES)
    assert_allclose(output(found, X), output(plain, COUNTS))
    assert_allclose(output(found, [row for _, row in X.iterrows()]), output(found, X))
    with pytest.raises(ValueError, match=r"feature names|labels of the bins"):
        output(found, X[["1", "5", "23"]])


def test_every_function_takes_columns():
    X, x = pd.DataFrame(COUNTS, columns=[4, 0, 1]), [4, 0, 1]
    for call in (
        lambda X, **at: kr.kr_barycenter(X, C=9, **at).histogram,
        lambda X, **at: kr.kr_barycenter_path(X, [2, 9], **at).objectives,
        lambda X, **at: kr.ghk_barycenter(X, lam=9, reg=1, **at).histogram,
        lambda X, **at: kr.select_C(X, **at).Cs,
        lambda X, **at: kr.centroid_set(X[:2], C=9, **at),
        lambda X, **at: kr.kr_plan(X[:1], COUNTS[2], C=9, **at).cost,
        lambda X, **at: kr.pairwise_kr_distances(COUNTS, X, C=9, **at),
    ):
        assert_allclose(call(X, support="columns"), call(COUNTS, support=x))


def test_counts_of_different_values_lie_at_their_labels():
    one, other = (pd.Series([5, 5, 5, 1, 1, k]).value_counts() for k in (4, 9))
    assert kr_distance(one, other, support="columns", **FAR) == 5
    assert kr.kr_plan(one, other[:2], support="columns", **FAR).plan.shape == (3, 2)


@pytest.mark.parametrize(
    ("X", "support", "message"),
    [
        (np.eye(3), "columns", "has no such labels"),
        (frame(["1,5", "2", "3"]), "columns", "label 0 of X is '1,5'"),
        (frame([1, np.nan, 3]), "columns", "label 1 of X is nan"),
        (np.eye(3), "column", "only text"),
        (np.eye(3), pd.Index(["1", "2", "4"]), 'pass support="columns"'),
    ],
)
def test_columns_that_are_no_positions_are_refused(X, support, message):
    with pytest.raises(ValueError, match=message):
        first_to_second(X, support)


def test_keys_that_look_alike():
    def keys(*given):
        table = pd.DataFrame({"k": given, "x": range(len(given))})
        return kr.measures_from_frame(table, by="k", coords="x")[1]

    assert keys("caf\u00e9", "cafe\u0301", "bar") == ["caf\u00e9", "bar"]
    for pair in (("a", "a "), (7, "7"), ("a b", "a\u00a0b")):
        with pytest.warns(LabelWarning, match="read as two samples"):
            assert keys(*pair) == list(pair)


def test_centres_keep_the_names_of_the_coordinates():
    X = [Measure(pd.DataFrame({"mass": [k], "time": [0.0]})) for k in (0, 1, 8, 9)]
    centers = [
        kr.kr_barycenter(X[:2], C=3).measure,
        kr.KRBarycenter(C=30).fit(X).barycenter_,
        kr.KRKMeans(2, C=3).fit(X).cluster_centers_[0],
        kr.KRNearestCentroid(C=3).fit(X, [0, 0, 1, 1]).centroids_[0],
    ]
    assert {center.names for center in centers} == {("mass", "time")}
    table = pd.DataFrame(centers[0].table())
    assert table.to_dict("list") == {"mass": [0.5], "time": [0], "mass_": [1]}
    assert Measure([1]).names is None
