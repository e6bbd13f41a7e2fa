"""A message is short, and doing what it says gives the right number."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, cityblock

from sklearn_kr import (
    Axes,
    DistanceMatrix,
    Grid,
    KRKMeans,
    Measure,
    Tree,
    kr_barycenter_path,
    kr_distance,
    measures_from_frame,
    pairwise_kr_distances,
)

FAR = {"C": 1e6, "p": 1}
SECOND = np.timedelta64(1, "s")
START = pd.Timestamp("2024-01-01")
HOURS = pd.date_range(START, periods=2, freq="h")


def refusal(call, *arguments, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        call(*arguments, **options)
    message = "\n".join([str(caught.value), *getattr(caught.value, "__notes__", [])])
    assert len(message) < 350
    return message


def between_ends(positions):
    return kr_distance([1, 0], [0, 1], support=positions, **FAR)


@pytest.mark.parametrize(
    ("t", "named"),
    [
        (HOURS, "dates"),
        (HOURS.to_numpy(), "dates"),
        (pd.Series(HOURS, [7, 8]), r"dates \(Timestamp"),
        (pd.Series(HOURS.tz_localize("UTC")), "dates"),
        (list(HOURS.to_pydatetime()), "dates"),
        (pl.Series(HOURS), "dates"),
        (pl.Series(HOURS - START), "durations"),
        (HOURS - START, "durations"),
        (pd.Series(HOURS - START), "durations"),
        (list((HOURS - START).to_pytimedelta()), "durations"),
        (HOURS.to_period("h"), "periods"),
        ([datetime.time(0), datetime.time(1)], "times of day"),
        (pd.interval_range(0, 7200, 2), "intervals"),
        (pd.cut(pd.Series([1, 7000]), [0, 3600, 7200]), "intervals"),
    ],
)
def test_times_and_intervals_as_positions(t, named):
    for call in (Measure, between_ends):
        with pytest.raises(ValueError, match=f"holds {named}"):
            call(t)
    code = refusal(Measure, t).split(": ", 1)[1].removeprefix("their centres, ")
    code = code.split(", with the same start")[0].removesuffix(".")
    is_zoned = getattr(getattr(t, "dtype", None), "tz", None)
    start = START.tz_localize("UTC") if is_zoned else START.to_datetime64()
    assert (
        between_ends(eval(code, {"np": np, "pd": pd, "t": t, "start": start})) == 3600
    )


def test_dates_in_a_column_of_a_table():
    table = pd.DataFrame({"unit": [1, 1], "when": HOURS})
    assert "00:00:00) at row 0, column 'when'" in refusal(Measure, table)
    assert "dates" in refusal(measures_from_frame, table, by="unit", coords="when")


def test_a_column_is_flattened():
    mu, nu = np.eye(9, dtype=np.float32)[[0, 8], :, None]
    message = refusal(kr_distance, mu, nu, **FAR)
    assert message.index("mu.ravel()") < message.index("Measure(mu)")
    assert kr_distance(mu.ravel(), nu.ravel(), **FAR) == 8
    assert "mu.squeeze()" in refusal(kr_distance, pd.DataFrame(mu), nu, **FAR)
    assert "np.reshape(X, (2, 9))" in refusal(KRKMeans(1).fit, [mu, nu])
    assert pairwise_kr_distances(np.reshape([mu, nu], (2, 9)), **FAR)[0, 1] == 8
    assert "np.ravel(masses)" in refusal(Measure, range(9), mu)


def test_longitude_first():
    def distance(points):
        options = {"support": points, "ground_metric": "haversine", **FAR}
        return kr_distance([1, 0], [0, 1], **options)

    degrees = np.array([[140.0, 0], [140, 30]])
    message = refusal(distance, np.radians(degrees))
    assert "swap the columns" in message
    assert "np.radians" not in message
    message = refusal(distance, degrees)
    assert "swap the columns" in message
    assert "np.radians" in message
    assert "swap" not in refusal(distance, degrees[:, ::-1])
    assert "projected" in refusal(distance, 1e4 * degrees)
    assert_allclose(distance(np.radians(degrees)[:, ::-1]), np.pi / 6)
    table = pd.DataFrame({"Longitude": [0.1, 0.1], "Latitude": [0, 0.5]})
    assert "Swap" in refusal(distance, table)
    clouds = [Measure(table)]
    assert "Swap" in refusal(KRKMeans(1, ground_metric="haversine").fit, clouds)
    assert_allclose(distance(table[["Latitude", "Longitude"]]), 0.5)


def test_frames_with_other_columns_are_reindexed():
    X, Y = pd.DataFrame({"a": [1], "b": [0]}), pd.DataFrame({"c": [1]})
    message = refusal(pairwise_kr_distances, X, Y, **FAR)
    assert ".reindex(columns=labels, fill_value=0)" in message
    X, Y = (table.reindex(columns=list("abc"), fill_value=0) for table in (X, Y))
    assert pairwise_kr_distances(X, Y, **FAR) == 2


def test_tables_of_the_wrong_shape():
    X, tree = np.eye(4)[:, [0, 3]], Tree.from_linkage([[0, 1, 1, 2]])
    assert "X.T" in refusal(pairwise_kr_distances, X, support=Grid(4), **FAR)
    assert pairwise_kr_distances(X.T, support=Grid(4), **FAR)[0, 1] == 3
    assert "[X]" in refusal(pairwise_kr_distances, X, support=Grid((4, 2)), **FAR)
    assert "[X]" in refusal(pairwise_kr_distances, pd.Series([1, 2]), **FAR)
    assert "label" in refusal(pairwise_kr_distances, [[1]], support=tree, **FAR)


def test_negative_sparse_masses_are_clipped():
    X = sparse.csr_array([[1, -1e-9], [0, 1]])
    assert "X.maximum(0)" in refusal(pairwise_kr_distances, X, **FAR)
    assert pairwise_kr_distances(X.maximum(0), **FAR)[0, 1] == 1


def test_clouds_keep_their_period():
    mu, nu = Measure([23]), Measure([1])
    hours = Grid(24, periodic=True)
    assert "Axes(period" in refusal(kr_distance, mu, nu, support=hours, **FAR)
    assert kr_distance(mu, nu, ground_metric=Axes(period=24), **FAR) == 2


@pytest.mark.parametrize("f", [cityblock, lambda u, v: float(np.abs(u - v).sum())])
def test_a_function_of_two_points_is_wrapped(f):
    mu, nu = Measure([[0, 0], [0, 0]]), Measure([[1, 2]], [2])
    assert "cdist(x, y, f)" in refusal(kr_distance, mu, nu, ground_metric=f, **FAR)
    assert kr_distance(mu, nu, ground_metric=lambda x, y: cdist(x, y, f), **FAR) == 6


def test_matrices_that_are_not_yet_distances():
    graph = sparse.csr_array([[0, 3], [0, 0]])
    assert "directed=False" in refusal(DistanceMatrix, graph)
    assert between_ends(DistanceMatrix(shortest_path(graph, directed=False))) == 3
    assert "D + D.T" in refusal(DistanceMatrix, graph.toarray())
    assert "above C" in refusal(DistanceMatrix, [[0, np.inf], [np.inf, 0]])


def test_other_containers_are_named():
    assert "pd.Series(mu)" in refusal(kr_distance, {"a": 1}, {"a": 1}, **FAR)
    records = np.ones(2, [("a", float), ("b", float)])
    assert "pd.DataFrame(X)" in refusal(pairwise_kr_distances, records, **FAR)
    rows = pd.DataFrame({"spectrum": [[1, 0], [0, 1]]})
    assert "np.stack" in refusal(pairwise_kr_distances, rows, **FAR)
    nulls = pa.table({"a": [1, None]})
    assert "row 1, column 'a'" in refusal(pairwise_kr_distances, nulls, **FAR)


def test_tables_that_need_one_more_step():
    query = pl.LazyFrame({"a": [1, 0], "b": [0, 1]})
    assert "X.collect()" in refusal(pairwise_kr_distances, query, **FAR)
    assert pairwise_kr_distances(query.collect(), **FAR)[0, 1] == 1
    table = pa.table(pd.DataFrame(np.eye(3), [7, 3, 9], list("abc")))
    assert "X.drop('__index_level_0__')" in refusal(pairwise_kr_distances, table, **FAR)
    named = pa.table(table.to_pandas().rename_axis("day"))
    assert "X.to_pandas()" in refusal(pairwise_kr_distances, named, **FAR)
    for ready in (table.to_pandas(), table.drop("__index_level_0__")):
        assert pairwise_kr_distances(ready, **FAR)[0, 1] == 1


BIG = np.random.default_rng(0).random((30, 30))


@pytest.mark.parametrize("value", [BIG, BIG.tolist(), pd.DataFrame(BIG)])
@pytest.mark.parametrize(
    "name", ["C", "p", "ground_metric", "n_jobs", "verbose", "tol", "n_init"]
)
def test_no_message_prints_an_array(name, value):
    assert "\n" not in refusal(KRKMeans(1, **{name: value}).fit, np.eye(2))
    refusal(kr_barycenter_path, np.eye(2), value)
    support = DistanceMatrix(1 - np.eye(2))
    refusal(pairwise_kr_distances, np.eye(2), C=1, support=support, ground_metric=value)
