"""Labels are matched or refused, between arguments, calls, and data and support.

Labels as positions are tested in `test_positions.py`, and advice in `test_lines.py`.
"""

import datetime
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline

import sklearn_kr as kr
from sklearn_kr import (
    DistanceMatrix,
    Grid,
    Measure,
    Tree,
    kr_distance,
    pairwise_kr_distances,
)

FAR = {"C": 100, "p": 1}
NEWICK = "((cat:1,lynx:1):2,dog:3);"
TIPS, COLUMNS = ["cat", "lynx", "dog"], ["cat", "dog", "lynx"]
PATHS = pd.DataFrame([[0, 2, 6], [2, 0, 6], [6, 6, 0]], TIPS, TIPS)
PLACES = pd.Series([0, 2, 6], TIPS)

# On each of these, cat to dog is 6, and cat to lynx is 2.
NAMED = {
    "tree": Tree.from_newick(NEWICK),
    "tree with names": Tree.from_newick(NEWICK, ["lynx", "cat", "dog"]),
    "tree with xarray's names": Tree.from_newick(NEWICK, xr.DataArray(TIPS)),
    "larger tree": Tree.from_newick("(ant:9,(cat:1,(lynx:0.5,bee:1):0.5):2,dog:3);"),
    "tree of arrays": Tree(
        [3, 3, 4, 4, -1], [1, 1, 3, 2, 0], pd.Series(range(3), TIPS)
    ),
    "matrix": DistanceMatrix(PATHS),
    "matrix with shuffled rows": DistanceMatrix(PATHS.iloc[::-1]),
    "matrix with named rows": DistanceMatrix(pd.DataFrame(PATHS.to_numpy(), TIPS)),
    "polars matrix": DistanceMatrix(pl.DataFrame(PATHS.to_dict("list"))),
    "xarray matrix": DistanceMatrix(xr.DataArray(PATHS)),
    "positions": PLACES,
    "points": pd.DataFrame({"x": PLACES, "y": 1}),
}
named = pytest.mark.parametrize("support", NAMED.values(), ids=NAMED)

TABLES = {
    "pandas": lambda X, labels: pd.DataFrame(X, columns=labels),
    "pivoted": lambda X, labels: pd.concat(
        {"n": pd.DataFrame(X, columns=labels)}, axis=1
    ),
    "polars": lambda X, labels: pl.DataFrame(X, labels, orient="row"),
    "arrow": lambda X, labels: pa.table(list(X.T), labels),
    "arrow batch": lambda X, labels: pa.record_batch(list(X.T), labels),
    "xarray": lambda X, labels: xr.DataArray(X, {"bin": labels}, ("sample", "bin")),
    "list of Series": lambda X, labels: [pd.Series(row, labels) for row in X],
    "Series of Series": lambda X, labels: pd.Series(
        [pd.Series(row, labels) for row in X]
    ),
}
tables = pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)

ESTIMATORS = [
    kr.KRDistance(**FAR),
    kr.KRKernel(**FAR),
    kr.KRNeighborsTransformer(n_neighbors=2, **FAR),
    kr.KRBarycenter(**FAR),
    kr.KRKMeans(2, random_state=0, **FAR),
    kr.KRMiniBatchKMeans(2, random_state=0, **FAR),
    kr.KRNearestCentroid(**FAR),
    kr.KREmbedding(**FAR),
    kr.MassScaler(),
]
COUNTS = np.array([[5.0, 1, 0], [4, 1, 1], [0, 6, 0], [1, 5, 0], [5, 0, 1]])
CLASSES = [0, 0, 1, 1, 0]


def each(estimators):
    return pytest.mark.parametrize("model", estimators, ids=lambda m: type(m).__name__)


def output(model, X):
    method = getattr(model, "transform", None) or model.decision_function
    result = method(X)
    return result.toarray() if hasattr(result, "toarray") else np.asarray(result)


def frame(X=COUNTS, labels=COLUMNS):
    return pd.DataFrame(X, columns=labels)


@named
@tables
def test_columns_find_their_bins_by_name(table, support):
    X = table(np.eye(3), COLUMNS)
    assert_allclose(pairwise_kr_distances(X, support=support, **FAR)[0], [0, 6, 2])
    Y = table(np.eye(2), ["dog", "lynx"])
    assert_allclose(pairwise_kr_distances(X, Y, support=support, **FAR)[0], [6, 2])
    model = kr.KRDistance(support=support, **FAR).fit(Y)
    assert model.n_features_in_ == 2
    assert model.transform(Y)[0, 1] == (6 if hasattr(support, "n_bins") else 4)


@named
@pytest.mark.parametrize("p", [1, 2])
def test_a_plan_follows_the_labels_of_each_argument(support, p):
    mu, nu = pd.Series({"dog": 0, "cat": 3}), pd.Series({"dog": 1, "cat": 0, "lynx": 2})
    result = kr.kr_plan(mu, nu, C=100, p=p, support=support)
    assert result.plan.toarray().tolist() == [[0, 0, 0], [1, 0, 2]]
    assert_allclose(result.cost, 6**p + 2 * 2**p)
    for solver in ("auto", "lift"):
        found = kr_distance(mu, nu, solver, C=100, p=p, support=support)
        assert_allclose(found, result.distance)


@each(ESTIMATORS[:-1])
@pytest.mark.parametrize("kind", ["larger tree", "matrix", "points"])
def test_estimators_give_the_results_of_a_support_in_the_columns_order(model, kind):
    if isinstance(model, kr.KREmbedding) and kind != "points":
        kind = "positions"
    support = NAMED[kind]
    is_points = kind in ("points", "positions")
    ordered = (
        support.loc[COLUMNS].to_numpy()
        if is_points
        else DistanceMatrix(PATHS.loc[COLUMNS, COLUMNS].to_numpy())
    )
    expected = clone(model).set_params(support=ordered).fit(COUNTS, CLASSES)
    found = clone(model).set_params(support=support).fit(frame(), CLASSES)
    found = pickle.loads(pickle.dumps(found))
    assert_allclose(output(found, frame()), output(expected, COUNTS), 1e-2, 1e-2)
    for name in ("cluster_centers_", "centroids_", "histogram_", "reference_"):
        assert np.shape(getattr(found, name, [])) == np.shape(
            getattr(expected, name, [])
        )


@each(ESTIMATORS[:-2])
@pytest.mark.parametrize("kind", ["tree of arrays", "matrix", "points"])
def test_after_a_fit_without_labels_a_frame_is_matched_to_the_support(model, kind):
    model = clone(model).set_params(support=NAMED[kind]).fit(COUNTS, CLASSES)
    new = frame(COUNTS * [1, 0, 1], TIPS)
    expected = output(model, new.to_numpy())
    with warnings.catch_warnings(action="error"):
        assert_array_equal(output(model, new[["dog", "cat"]]), expected)


@named
def test_barycenters_and_scales_follow_the_columns(support):
    X = frame([[0, 3], [0, 3], [3, 0]], ["dog", "cat"])
    options = {"support": support, **FAR}
    result = kr.kr_barycenter(X, tol=1e-9, **options)
    assert_allclose([*result.histogram, result.objective], [0, 3, 6], atol=1e-6)
    path = kr.kr_barycenter_path(X, [100], support=support, p=1, tol=1e-9)
    assert_allclose(path.objectives, [6])
    plain = {"X": X.to_numpy(), "support": [6, 0]}
    assert kr.select_C(X, support=support).C == kr.select_C(**plain).C
    assert_allclose(
        kr.ghk_barycenter(X, lam=9, reg=1, support=support).histogram,
        kr.ghk_barycenter(**plain, lam=9, reg=1).histogram,
        1e-2,
    )


def test_barycenter_support_counts_columns_or_is_a_tree():
    X, tree = frame([[3, 0]], ["dog", "lynx"]), NAMED["tree"]

    def histogram(chosen):
        options = {"support": tree, "barycenter_support": chosen, "tol": 1e-9}
        return kr.kr_barycenter(X, **options, **FAR).histogram.round(6).tolist()

    assert histogram([1, 0]) == [0, 3]
    assert histogram(tree) == [0, 0, 3]
    assert histogram(Tree.from_newick(NEWICK, ["dog", "cat"])) == [3, 0]


@named
def test_a_column_without_a_bin_is_named(support):
    X = frame(labels=["cat", "wolf", "dog"])
    with pytest.raises(ValueError, match="'wolf' of X is not the name of a bin"):
        pairwise_kr_distances(X, support=support, **FAR)
    with pytest.raises(ValueError, match="'wolf' of X"):
        kr.KRKMeans(2, support=support).fit(X)
    with pytest.raises(ValueError, match=r"'u', 'v', ... of X name no bin.*transpose"):
        pairwise_kr_distances(frame([[1, 2]], ["u", "v"]), support=support, **FAR)


@pytest.mark.parametrize("kind", ["tree of arrays", "matrix", "positions"])
def test_default_labels_are_taken_in_order(kind):
    found = pairwise_kr_distances(frame(np.eye(3), None), support=NAMED[kind], **FAR)
    assert_allclose(found[0], [0, 2, 6])


@pytest.mark.parametrize(
    ("text", "labels", "expected"),
    [
        ("((1:1,2:1):2,3:3);", [1, 3, 2], 6),
        ("((1:1,2:1):2,3:3);", [1.0, 3.0, 2.0], 6),
        ("((01:1,1:1):2,001:3);", ["01", "001", "1"], 6),
        ("((a_1:1,'a 2':1):2,a_3:3);", ["a 1", "a 3", "a_2"], 6),
        ("((a_1:1,'a 1':1):2,b:3);", ["a 1", "a_1", "b"], 2),
        ("((a:1,a:1):2,b:3);", ["a", "a", "b"], 2),
        ("((a:1,b:1):2,\u00e9:3);", ["a", "e\u0301", "b"], 6),
    ],
)
def test_names_in_a_tree_match_labels_of_any_type(text, labels, expected):
    X, tree = frame(np.eye(3), labels), Tree.from_newick(text)
    assert pairwise_kr_distances(X, support=tree, **FAR)[0, 1] == expected


def test_a_name_of_two_bins_is_refused():
    tree = Tree.from_newick("((a:1,a:1):2,b:3);")
    with pytest.raises(ValueError, match="'a' of X is the name of several bins"):
        pairwise_kr_distances(frame([[1, 2]], ["b", "a"]), support=tree, **FAR)


def test_an_unlabelled_partner_follows_the_only_order_that_fits():
    options = {"support": NAMED["tree of arrays"], **FAR}
    dog = pd.Series({"dog": 1, "cat": 0})
    assert kr_distance(dog, [0, 1], **options) == 6
    assert kr_distance([0, 0, 1], dog, **options) == 0
    assert kr_distance(pd.Series([0, 0, 1], TIPS), [1, 0, 0], **options) == 6
    with pytest.raises(ValueError, match="nu is labelled in another order"):
        kr_distance([1, 0, 0], pd.Series([0, 1, 0], COLUMNS), **options)
    assert kr_distance(dog, [0, 1], support=NAMED["tree"], **FAR) == 6
    with pytest.raises(ValueError, match="those of mu have none"):
        kr_distance([0, 0, 1], dog, support=NAMED["tree"], **FAR)


def test_a_matrix_whose_rows_and_columns_disagree_is_refused():
    with pytest.raises(ValueError, match="'wolf' in the rows, but 'dog' in the col"):
        DistanceMatrix(PATHS.rename(index={"dog": "wolf"}))


@pytest.mark.parametrize("options", [{}, {"bins": 3}, {"normalize": True}])
@pytest.mark.parametrize("first", [1, 0])
def test_a_list_of_counts_of_different_values_is_refused(options, first):
    one, other = (
        (pd.Series([0, 0, 0, 1, 1, last]) + first).value_counts(**options)
        for last in (2, 8)
    )
    message = r"labels of the bins differ: label \d is .*Measure\(s.index, s\)"
    with pytest.raises(ValueError, match=message):
        pairwise_kr_distances([one, other], **FAR)
    if not options:
        clouds = Measure(one.index, one), Measure(other.index, other)
        assert kr_distance(*clouds, **FAR) == kr_distance(one, other, **FAR) == 6


DAYS = pd.date_range("2024-01-01", periods=4)
LABELS = {
    "text": pd.Index(list("abcd")),
    "integers": pd.Index([400, 410, 420, 430]),
    "large integers": pd.Index(10**17 + np.arange(4)),
    "floats": pd.Index([0.1, 0.2, 0.3, 0.4]),
    "dates": DAYS,
    "zoned dates": DAYS.tz_localize("Europe/Paris"),
    "python dates": pd.Index(DAYS.date),
    "durations": DAYS - DAYS[0],
    "periods": DAYS.to_period("D"),
    "times": pd.Index([datetime.time(hour) for hour in range(4)]),
    "intervals": pd.interval_range(0, 4),
    "categories": pd.CategoricalIndex(list("abcd")),
    "pairs": pd.MultiIndex.from_product([[1, 2], ["a", "b"]]),
    "with NaN": pd.Index([1, np.nan, 2, 3]),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("change", [slice(1, 4), slice(2, None, -1)])
def test_labels_of_every_type_must_agree(labels, change):
    X, Y = frame(labels=labels[:3]), frame(labels=labels[change])
    on_line = {"support": [[0, 0], [1, 0], [2, 0]], **FAR}
    with pytest.raises(ValueError, match=r"label 0 is .* in X, but .* in Y"):
        pairwise_kr_distances(X, Y, **on_line)
    with pytest.raises(ValueError, match=r"label 0 is .* in mu, but .* in nu"):
        kr_distance(X.iloc[0], Y.iloc[0], **on_line)
    with pytest.raises(ValueError, match=r"in X, but .* in init"):
        kr.KRKMeans(2, init=Y[:2], **on_line).fit(X)
    with pytest.raises(ValueError, match=r"in X, but .* in reference"):
        kr.KREmbedding(Y.iloc[0], **on_line).fit(X)
    stored = pickle.dumps(kr.KRDistance(**on_line).fit(X))
    assert b"pandas" not in stored
    model = pickle.loads(stored)
    with pytest.raises(ValueError, match=r"labels of the bins|feature names should"):
        model.transform(Y)
    assert model.transform(X.copy())[0, 1] == 2


@each(ESTIMATORS)
@pytest.mark.parametrize("kind", ["pandas", "xarray", "list of Series"])
def test_later_calls_need_the_labels_of_fit(model, kind):
    X, Y = (TABLES[kind](COUNTS, [k, k + 10, k + 20]) for k in (400, 410))
    model = clone(model).fit(X, CLASSES)
    with pytest.raises(ValueError, match="400 in the training data, but 410 in X"):
        output(model, Y)
    assert_array_equal(output(model, X), output(model, COUNTS))
    if hasattr(model, "partial_fit"):
        with pytest.raises(ValueError, match="but 410 in X"):
            model.partial_fit(Y)


@tables
def test_every_kind_of_table_is_compared_with_every_other(table):
    X = table(COUNTS, COLUMNS)
    expected = pairwise_kr_distances(COUNTS, COUNTS, **FAR)
    for other in TABLES.values():
        found = pairwise_kr_distances(X, other(COUNTS, COLUMNS), **FAR)
        assert_array_equal(found, expected)
        with pytest.raises(
            ValueError, match=r"'dog' in X, but 'lynx' in Y.*same order"
        ):
            pairwise_kr_distances(X, other(COUNTS, TIPS), **FAR)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (None, [400, 410, 420]),
        (None, [1, 2, 3]),
        (None, COLUMNS),
        (["column_0", "column_1", "column_2"], COLUMNS),
        ([400, 410, 420], [400.0, 410.0, 420.0]),
        ([400, 410, 420], ["400", "410.0", "420"]),
        ([0.1, 0.2, 0.3], np.float32([0.1, 0.2, 0.3])),
        ([0.1, 0.2, 0.3], np.arange(1, 4) * 0.1),
        (DAYS[:3], DAYS[:3].date),
        (DAYS[:3], ["2024-01-01", "2024-01-02", "2024-01-03"]),
        (LABELS["zoned dates"][:3], LABELS["zoned dates"][:3].tz_convert("UTC")),
        (pd.interval_range(0, 3), pd.interval_range(0.0, 3.0)),
    ],
)
def test_labels_that_say_nothing_or_the_same_are_accepted(one, other):
    X, Y = frame(labels=one), frame(labels=other)
    assert pairwise_kr_distances(X, Y, support=Grid(3), **FAR)[0, 1] == 2
    assert pairwise_kr_distances(Y, X, support=Grid(3), **FAR)[0, 1] == 2


def test_row_numbers_of_a_support_are_no_names():
    places = pd.Series([0, 0.5, 1, 2, 4.5])[2:]
    X = frame(np.eye(3), places)
    assert pairwise_kr_distances(X, support=places, **FAR)[0].tolist() == [0, 1, 3.5]
    with pytest.raises(ValueError, match="in different orders"):
        pairwise_kr_distances(frame(labels=[4, 3, 2]), support=places, **FAR)


def test_labels_that_are_the_positions_in_another_order_are_refused():
    counts = pd.Series([9, 9, 1, 9, 3, 1]).value_counts()
    with pytest.raises(ValueError, match="and the support are in different orders"):
        kr_distance(counts, [0, 0, 6], support=[1, 3, 9], **FAR)
    assert kr_distance(counts, [6, 0, 0], support=counts.index, **FAR) == 22


IMAGE = xr.DataArray(
    np.triu(np.ones((3, 3))), {"y": [0, 1, 2], "x": [5, 6, 7]}, ("y", "x")
)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (IMAGE.T, "dimensions.*transpose"),
        (IMAGE.drop_vars(["x", "y"]).T, "dimensions.*transpose"),
        (IMAGE[::-1], "along 'y': label 0 is 0"),
        (IMAGE[:, ::-1], "along 'x': label 0 is 5"),
        (IMAGE.assign_coords(x=[6, 7, 8]), "along 'x'"),
        (IMAGE.to_pandas().iloc[::-1], "label 0 is 0"),
    ],
)
def test_the_axes_of_labelled_images_must_agree(other, message):
    options = {"support": Grid((3, 3)), **FAR}
    assert kr_distance(IMAGE, IMAGE.copy(), **options) == 0
    with pytest.raises(ValueError, match=message):
        kr_distance(IMAGE, other, **options)
    for model in (kr.KRDistance(**options), kr.MassScaler()):
        with pytest.raises(ValueError, match=message):
            model.fit(IMAGE.expand_dims("sample")).transform([other])


POINTS = pd.DataFrame({"x": [0.0, 1], "y": [0.5, 0.2]})
XY, YX = Measure(POINTS), Measure(POINTS[["y", "x"]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: kr_distance(XY, YX, C=1),
        lambda: kr_distance(XY, Measure(POINTS.rename(columns={"x": "z"})), C=1),
        lambda: kr_distance(XY, Measure(pa.table(POINTS).select(["y", "x"])), C=1),
        lambda: kr_distance(XY, Measure(xr.DataArray(POINTS)[:, ::-1]), C=1),
        lambda: kr_distance(XY, pickle.loads(pickle.dumps(YX)), C=1),
        lambda: kr_distance(XY, kr.MassScaler().fit_transform([YX])[0], C=1),
        lambda: kr_distance([1, 1], YX, C=1, support=POINTS),
        lambda: pairwise_kr_distances([Measure([[0, 0]]), XY, YX], C=1),
        lambda: kr.kr_barycenter([XY], C=1, barycenter_support=POINTS[["y", "x"]]),
        lambda: kr.KRBarycenter(barycenter_support=POINTS[["y", "x"]]).fit([XY]),
        lambda: kr.KRKMeans(1, init=[YX], C=1).fit([XY]),
        lambda: kr.KREmbedding(YX, C=1).fit([XY]),
        lambda: kr.KRKernel(C=1).fit([XY]).transform([YX]),
        lambda: (
            kr.KRDistance(C=1)
            .fit([XY])
            .transform(
                kr.measures_from_frame(POINTS.assign(k=0), by="k", coords=["y", "x"])[0]
            )
        ),
    ],
)
def test_coordinates_in_another_order_are_refused(call):
    with pytest.raises(ValueError, match="coordinates differ: label 0 is 'x'"):
        call()


def test_coordinates_with_no_name_in_common_are_taken_in_order():
    for points in (POINTS.to_numpy(), POINTS.add_prefix("nucleus_")):
        assert kr_distance(XY, Measure(points), C=1) == 0


def test_named_rows_in_another_order_are_refused():
    X = frame().set_axis(list("vwxyz"))
    weights = pd.Series([1, 1, 2, 2, 2], X.index)
    for call in (
        lambda w: Measure(X, w),
        lambda w: kr.kr_barycenter(X, w, C=1),
        lambda w: kr.KRKMeans(1, C=9).fit(X, sample_weight=w),
        lambda w: kr.KRNearestCentroid(C=9).fit(X, w),
    ):
        call(weights)
        call(weights.reset_index(drop=True)[::-1])
        with pytest.raises(ValueError, match="different orders: label 0 is 'v'"):
            call(weights[::-1])


@tables
def test_labels_pass_through_the_scaler(table):
    X = table(3 * np.eye(3), COLUMNS)
    assert type(kr.MassScaler().fit_transform(X)) is type(X)
    steps = kr.MassScaler(), kr.KRDistance(support=NAMED["tree"], **FAR)
    assert_allclose(make_pipeline(*steps).fit_transform(X)[0], [0, 6, 2])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_numeric_labels_pass_through_set_output(library):
    tree = Tree.from_newick("((11:1,12:1):2,13:3);")
    steps = kr.MassScaler(), kr.KRDistance(support=tree, **FAR)
    model = make_pipeline(*steps).set_output(transform=library)
    X = frame(np.eye(3), [11, 13, 12])
    assert_allclose(np.asarray(model.fit(X).transform(X))[0], [0, 6, 2])


@pytest.mark.parametrize("Frame", [pl.DataFrame, pa.table])
def test_a_long_table_of_any_library(Frame):
    table = Frame({"k": ["a", "b", "a"], "x": [0, 1, 2]})
    found = kr.measures_from_frame(table, by="k", coords="x")
    assert found == ([Measure([0, 2]), Measure([1])], ["a", "b"])


def test_a_column_of_measures_in_a_column_transformer():
    table = pd.DataFrame({"cloud": [Measure([0]), Measure([3])], "age": [1, 2]})
    for columns in (["cloud"], "cloud"):
        model = ColumnTransformer([("kr", kr.KRDistance(**FAR), columns)])
        assert model.fit(table).transform(table).tolist() == [[0, 3], [3, 0]]
    with pytest.raises(TypeError, match="only the column"):
        kr.KRDistance().fit(table)


def test_square_tables_that_are_no_distances_are_coordinates():
    for points, expected in ((np.eye(3), 2**0.5), (np.zeros((3, 3)), 0)):
        assert kr_distance([1, 0, 0], [0, 1, 0], support=points, **FAR) == expected


@pytest.mark.parametrize("header", ["4,5,5.5,6", "5,5.1,5.2,5.3", "4.9,5,5.1,9"])
def test_a_header_that_fits_its_axis_is_no_renamed_repeat(header):
    table = pd.read_csv(io.StringIO(f"{header}\n1,0,0,0\n0,0,0,1"))
    first, *_, last = map(float, header.split(","))
    assert_allclose(pairwise_kr_distances(table, **FAR)[0, 1], last - first)
