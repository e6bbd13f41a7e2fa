"""Names find their bins, and numbers are positions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import sklearn_kr as kr
from sklearn_kr import Grid, Measure, Tree, kr_distance
from tests.measures.test_labels import CLASSES, COUNTS, ESTIMATORS, each, output

pytestmark = pytest.mark.filterwarnings("error")

FAR = {"C": 100, "p": 1}
NUMBERED = "((11:1,33:1):2,22:3);"


def frame(labels):
    return pd.DataFrame(np.eye(3), columns=labels)


def first_to_second(X, support=None, **options):
    return kr.pairwise_kr_distances(X, support=support, **FAR, **options)[0, 1]


POSITIONS = [
    ([1.20, 1.22, 3.65], [1.2, 1.22, 3.65]),
    ([0, 2, 1], [0, 2, 1]),
    (["1", "10", "2"], [1, 10, 2]),
    (["\ufeff400", " 410", "420 "], [400, 410, 420]),
    (["\u22121.5", ".5", "1e1"], [-1.5, 0.5, 10]),
    (["1 000", "1 500", "900"], [1000, 1500, 900]),
    (["mz_100", "mz_101", "mz_900"], [100, 101, 900]),
    (["bin-1", "bin-10", "bin-2"], [1, 10, 2]),
    (["t_-5", "t_5", "t_0"], [-5, 5, 0]),
    (["run2_400nm", "run2_450nm", "run2_410nm"], [400, 450, 410]),
    (["marker 1", "marker 7", "marker 2"], [1, 7, 2]),
    (["1 ms", "16 ms", "2 ms"], [1, 16, 2]),
    (["0-4", "10-14", "5-9"], [2, 12, 7]),
    (["1-4", "5-9", "0-0"], [2.5, 7, 0]),
    (["-5--1", "10\u201314", "0 to 4"], [-3, 12, 2]),
    (["$0-$10", "$30-$90", "$10-$30"], [5, 60, 20]),
    (["age_0_4", "age_10_plus", "age_5_9"], [2, 12, 7]),
    (["Under 5 years", "10 years and over", "5 to 9 years"], [3, 12, 7]),
    (["<5", "10+", "5-9"], [3, 12, 7]),
    (["(10, inf]", "(-inf, 2]", "(2, 10]"], [14, -2, 6]),
    (pd.IntervalIndex.from_breaks([-np.inf, 2, 10, np.inf])[[2, 0, 1]], [14, -2, 6]),
    (pd.MultiIndex.from_tuples([(0, 0), (3, 4), (0, 9)]), [[0, 0], [3, 4], [0, 9]]),
]


@pytest.mark.parametrize("support", [None, "columns"])
@pytest.mark.parametrize(("labels", "positions"), POSITIONS)
def test_labels_are_the_positions(labels, positions, support):
    plan = kr.kr_plan(frame(labels).iloc[0], [0, 1, 0], support=support, C=1e4, p=1)
    expected = kr.pairwise_kr_distances(np.eye(3), support=positions, C=1e4, p=1)
    assert_allclose(plan.distance, expected[0, 1])
    table = plan.table()
    first = table.get("position", table.get("x0"))
    assert_allclose(first, np.reshape(positions, (3, -1))[:, 0])
    model = kr.KRDistance(support=support, C=1e4, p=1).fit(frame(labels))
    assert_allclose(
        pickle.loads(pickle.dumps(model)).transform(frame(labels)), expected
    )


@pytest.mark.parametrize(
    ("labels", "support"),
    [
        (None, None),
        ([1, 2, 3], None),
        (["3", "2", "1"], None),
        (["a", "c", "b"], None),
        (["CD8+", "CD4+", "CD19+"], None),
        (["A1", "B7", "A2"], None),
        (["s9_t1", "s1_t5", "s2_t1"], None),
        (["Lipid", "COVID", "amino acid"], None),
        (pd.date_range("2024-01-01", periods=3, freq="MS"), None),
        (pd.timedelta_range(0, periods=3, freq="h"), None),
        (["30/01/2024", "31/01/2024", "01/02/2024"], None),
        (["Dec-23", "Jan-24", "Feb-24"], None),
        (["2023Q4", "2024Q1", "2024Q2"], None),
        (["9:30", "10:00", "10:30"], Grid(3)),
        (["9:30:00.5.1", "10:00:00.5.1", "10:30:00.5.1"], Grid(3)),
        (["pixel0", "pixel1", "pixel2"], Grid(3)),
        (["pixel_0_0", "pixel_0_1", "pixel_0_2"], Grid((1, 3))),
        ([0.33, 0.67, 1.0], Grid(3)),
        ([400, 410, 450], [7, 6, 1]),
        (["sensor_17", "sensor_2", "sensor_30"], [0, 1, 2]),
        (["class", "id", "index"], [[0, 0], [0, 1], [5, 5]]),
        ([9, 4, 7], [[0, 0], [0, 1], [5, 5]]),
    ],
)
def test_bins_that_go_in_order(labels, support):
    X = frame(labels)
    assert first_to_second(X, support) == 1
    assert kr.KRDistance(support=support, **FAR).fit(X).transform(X)[0, 1] == 1


@pytest.mark.parametrize(
    ("support", "expected"),
    [
        (Tree.from_newick(NUMBERED, ["11", "22", "33"]), 6),
        (Tree.from_newick("((0:1,1:1):2,2:3);"), 2),
        (Tree.from_newick("((:1,:1):2,:3);"), 2),
    ],
)
def test_trees_whose_order_is_known_take_default_labels(support, expected):
    assert first_to_second(frame(None), support) == expected


def test_pixels_named_by_row_and_column_have_to_be_in_the_order_of_the_grid():
    names = [f"pixel_{i}_{j}" for i in range(2) for j in range(11)]
    X, grid = pd.DataFrame(np.eye(22), columns=names), Grid((2, 11))
    assert first_to_second(X, grid) == 1
    with pytest.raises(ValueError, match="out of order"):
        first_to_second(X.sort_index(axis=1), grid)


@pytest.mark.parametrize(
    ("X", "support"),
    [
        (frame(None), Tree.from_newick("((2:1,0:1):2,1:3);")),
        (frame(None), kr.DistanceMatrix(pd.DataFrame(1 - np.eye(3), *[[2, 0, 1]] * 2))),
        (frame(["X11", "X22", "X33"]), Tree.from_newick(NUMBERED)),
        (frame(["X11", "X22", "X33"]), Tree.from_newick(NUMBERED, [11, 22, 33])),
        (frame(["Cat", "Dog", "Elk"]), Tree.from_newick("(elk:1,cat:2,dog:3);")),
        (sparse.eye_array(3), pickle.loads(pickle.dumps(Tree.from_newick(NUMBERED)))),
        (frame(["u", "v", "w"]), pd.Series([0, 2, 6], ["cat", "lynx", "dog"])),
    ],
)
def test_data_that_names_no_bin_of_a_named_support_is_refused(X, support):
    with pytest.raises(ValueError, match=r"name no bin|those of X have none"):
        first_to_second(X, support)


def test_a_step_that_drops_the_labels_is_refused():
    model = kr.KRDistance(support=Tree.from_newick(NUMBERED), **FAR)
    steps, X = make_pipeline(Normalizer(), model), frame(["11", "22", "33"])
    with pytest.raises(ValueError, match="set_output"):
        steps.fit(X)
    assert steps.set_output(transform="pandas").fit_transform(X).iloc[0, 1] == 6


def test_two_arguments_lie_at_their_own_labels():
    mu, nu = pd.Series([2, 1], [0, 1]), pd.Series([2, 1], [7, 8])
    assert kr_distance(mu, nu, **FAR) == kr_distance(nu, mu, **FAR) == 21
    assert kr_distance(xr.DataArray(mu), xr.DataArray(nu), **FAR) == 21
    assert kr.kr_plan(mu, nu, **FAR).table("nu")["position"].tolist() == [7, 8]
    assert kr_distance(nu.add_suffix("nm"), mu.add_suffix("nm"), **FAR) == 21
    for unlike in (
        (nu.add_suffix("nm"), mu.add_suffix("um")),
        (nu, nu.set_axis(pd.MultiIndex.from_tuples([(0, 1), (2, 3)]))),
        (pd.Series({"s1_400": 1}), pd.Series({"s1_410": 1})),
    ):
        with pytest.raises(ValueError, match="labels of the bins differ"):
            kr_distance(*unlike, **FAR)


def test_positions_after_a_fit_without_any_are_refused():
    model = kr.KRDistance(**FAR).fit(np.eye(3))
    assert model.transform(frame([1, 2, 3]))[0, 1] == 1
    with pytest.raises(ValueError, match="the training data had none"):
        model.transform(frame([400, 410, 420]))


@pytest.mark.parametrize("support", [None, "columns"])
def test_the_coordinates_of_images_are_their_positions(support):
    cells = np.eye(6).reshape(6, 3, 2)[[0, 4, 1]]
    X = xr.DataArray(cells, {"size": [0.5, 5.5, 55]}, ("sample", "size", "phase"))
    options = {"support": support, **FAR}
    assert kr.pairwise_kr_distances(X, **options)[0].tolist() == [0, 54.5, 1]
    assert kr_distance(X[0], X[1], **options) == 54.5
    assert kr.kr_plan(X[0], X[1], **options).table()["size"][-1] == 55
    model = make_pipeline(kr.MassScaler(), kr.KRDistance(**options)).fit(X)
    assert model.transform(X)[0, 1] == model.transform(cells)[0, 1] == 54.5
    started = kr.KRKMeans(2, init=X[:2], **options).fit(X)
    assert started.labels_.tolist() == [0, 1, 0]
    with pytest.raises(ValueError, match="transpose"):
        kr_distance(X[0], X[1].T, **options)


@pytest.mark.parametrize("support", [None, "columns"])
@each(ESTIMATORS[:-1])
def test_every_estimator_reads_positions_and_checks_later_data(model, support):
    X = pd.DataFrame(COUNTS, columns=["23", "1", "5"])
    ground = {"ground_metric": kr.Axes(period=24)}
    found = clone(model).set_params(support=support, **ground).fit(X, CLASSES)
    plain = clone(model).set_params(support=[23, 1, 5], **ground).fit(COUNTS, CLASSES)
    assert_allclose(output(found, X), output(plain, COUNTS))
    assert_allclose(output(found, [row for _, row in X.iterrows()]), output(found, X))
    with pytest.raises(ValueError, match=r"feature names|labels of the bins"):
        output(found, X[["1", "5", "23"]])


def test_every_function_reads_positions():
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
        assert_allclose(call(X), call(COUNTS, support=x))
        assert_allclose(call(X, support="columns"), call(X))


def test_counts_of_different_values_lie_at_their_labels():
    one, other = (pd.Series([5, 5, 5, 1, 1, k]).value_counts() for k in (4, 9))
    assert kr_distance(one, other, **FAR) == 5
    assert kr.kr_plan(one, other[:2], support="columns", **FAR).plan.shape == (3, 2)


@pytest.mark.parametrize(
    ("X", "support", "message"),
    [
        (np.eye(3), "columns", "has no such labels"),
        (frame(["x0", "x1", "x2"]), "columns", "has no such labels"),
        (frame(["a", "b", "c"]), "columns", "has no such labels"),
        (frame([1, np.nan, 3]), None, "but for nan"),
        (frame(["500 us", "1 ms", "2 s"]), None, "in one unit"),
        (frame(["500 Hz", "1 kHz", "2 MHz"]), None, "in one unit"),
        (frame([">1", ">5", ">9"]), None, "in one unit"),
        (frame(10**17 + np.arange(3)), None, "one position"),
        (np.eye(3), "column", "only text"),
        (np.eye(3), pd.Index(["1", "2", "4"]), 'pass support="columns"'),
    ],
)
def test_columns_that_are_no_positions_are_refused(X, support, message):
    with pytest.raises(ValueError, match=message):
        first_to_second(X, support)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    "label", ["id", "index", "sample_id", "PatientID", "Unnamed: 0", "target", ""]
)
def test_a_column_that_is_no_bin_is_refused_by_its_name(label, place):
    labels = ["a", "b"]
    labels.insert(place, label)
    for support in (None, Grid(3), Tree.from_newick("(a:1,b:1,c:1);")):
        with pytest.raises(ValueError, match=f"{label!r} of X .* drop it"):
            first_to_second(frame(labels), support)


def test_a_bin_that_is_only_named_like_a_total_is_a_bin():
    assert first_to_second(frame(["all", "b", "sum"])) == 1


def test_keys_in_different_forms_of_unicode_are_one():
    table = pd.DataFrame({"k": ["caf\u00e9", "cafe\u0301", "bar"], "x": range(3)})
    assert kr.measures_from_frame(table, by="k", coords="x")[1] == ["caf\u00e9", "bar"]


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
