"""Each line of code in a refusal runs as it is written, and gives the right value."""

import io
import re

import boost_histogram as bh
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
import quantities as pq
import xarray as xr
from numpy.testing import assert_allclose

import sklearn_kr as kr

NEWICK = "((cat:1,lynx:1):2,dog:3);"
TABLE = "pairwise_kr_distances(X, support=support, C=1000, p=1)[0, 1]"
PAIR = "kr_distance(mu, nu, support=support, C=1000, p=1)"

#: In place of a value, for a line that is meant for other data.
NOT_MEANT = None


def check(call, expected, **given):
    """Run each line of the refusal of `call`, and compare what `call` then gives."""
    public = {name: getattr(kr, name) for name in kr.__all__}
    given = {"np": np, "pd": pd, "re": re, "support": None, **public, **given}
    with pytest.raises(ValueError, match="`") as caught:
        eval(call, dict(given))
    assert len(str(caught.value)) < 450
    lines = re.findall(r"`([^`]+)`", str(caught.value))
    for line, value in zip(lines, expected, strict=True):
        if value is not NOT_MEANT:
            exec(line, scope := dict(given))
            assert_allclose(eval(call, scope), value, err_msg=line)


def frame(labels, rows=None):
    return pd.DataFrame(np.eye(len(labels)) if rows is None else rows, columns=labels)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


DAYS = pd.to_datetime(["2024-01-01", "2024-01-11", "2024-01-02"])
BUCKETS = ["+Inf", "0.1", "0.5", "10", "2.5"]
CUMULATIVE = [[1, 1, 1, 1, 1], [1, 0, 0, 0, 0]]
SPECTRA = pd.DataFrame({"wavelength": [400, 450], "s1": [1, 0], "s2": [0, 1]})
CROSSTAB = pd.crosstab(pd.Series(list("uv")), pd.Series(list("ab")), margins=True)
DISTANCES = np.array([[0, 3, 9], [3, 0, 7], [9, 7, 0]])
STACK = xr.DataArray(np.eye(3)[[0, 2], :, None] * [1, 0], {"dim_1": [0.5, 5.5, 55]})

TABLES = {
    "dates": (frame(DAYS), None, [10, 1]),
    "dates on a grid": (frame(DAYS), kr.Grid(3), [10, 1]),
    "dates as text": (frame(DAYS.strftime("%d %b %Y")), None, [10, 1]),
    "even dates": (frame(pd.date_range(DAYS[0], None, 3, "2D")), "columns", [2, None]),
    "times of day": (frame(["00:00", "12:00", "06:00"]), None, [0.5, 1]),
    "durations": (frame(pd.to_timedelta([0, 9, 2], "s")), None, [9, 1]),
    "commas": (frame(["1,5", "4,25", "2"]), None, [2.75, 1]),
    "buckets": (frame(BUCKETS, CUMULATIVE), None, [13.7, 2000]),
    "named buckets": (frame(BUCKETS, CUMULATIVE).add_prefix("le_"), None, [13.7, 2000]),
    "one odd label": (frame(["mz_1", "mz_5", "mz_9", "age"]), None, [4, 1]),
    "out of order": (frame(["bin_1", "bin_10", "bin_2"]), kr.Grid(3), [9, 1]),
    "uneven": (frame([100, 101, 900])[::-1], kr.Grid(3), [799, 1]),
    "uneven images": (STACK, kr.Grid((3, 2)), [54.5, 2]),
    "other order": (frame([9, 1, 3]), [1, 3, 9], [8, 2]),
    "no bin": (frame(["u", "v"]), pd.Series([0, 2], ["cat", "dog"]), [2]),
    "repeat": (read("4,5,5,7\n1,0,0,0\n0,0,1,0"), None, [1, 1.1]),
    "saved rows": (read(frame([1, 5]).to_csv()), None, [4, NOT_MEANT]),
    "blank header": (read("1,5,\n1,0,3\n0,1,3"), None, [4, NOT_MEANT]),
    "id": (frame(["a", "b"]).assign(sample_id=[7, 8]), None, [1, NOT_MEANT]),
    "id in polars": (
        pl.DataFrame({"ID": [7, 8], "1": [1, 0], "5": [0, 1]}),
        None,
        [None, 4],
    ),
    "total column": (CROSSTAB.iloc[:2], None, [1, NOT_MEANT]),
    "total row": (CROSSTAB.iloc[::-1, :2], None, [1]),
    "spectra in columns": (SPECTRA, None, [50]),
    "spectra under an index": (SPECTRA.set_index("wavelength"), "columns", [50, 1]),
    "distances": (np.eye(3), DISTANCES, [3, 22**0.5]),
    "observations": ([[-1.0, 2], [0.0, 5]], None, [4]),
    "ragged observations": ([[1.0], [0.0, 5]], None, [501]),
    "np.histogram": ([np.histogram([x], 2, (0, 8)) for x in (1, 7)], None, [4]),
    "peak arrays": ([([1, 2, 3], [1, 0, 0]), ([9], [1])], None, [NOT_MEANT, 8]),
    "peak lists": ([[(1, 2)], [(5, 2), (6, 0)]], None, [NOT_MEANT, 8]),
    "stack of peaks": ([[(1, 2)], [(5, 2)]], None, [2000, 4, 8]),
}


@pytest.mark.filterwarnings("ignore:Could not infer format")
@pytest.mark.parametrize("kind", TABLES)
def test_a_table(kind):
    X, support, expected = TABLES[kind]
    check(TABLE, expected, X=X, support=support)


def test_a_series_gets_the_lines_for_its_index():
    for mu, other, expected in (
        (pd.Series([1, 0, 0], DAYS), [0, 1, 0], [10, 1]),
        (pd.Series(CUMULATIVE[0], BUCKETS), [0, 0, 0, 0, 1], [13.7, NOT_MEANT]),
        (pd.Series({"a": 1, "b": 0, "Total": 1}), [0, 1], [1, NOT_MEANT]),
    ):
        check(PAIR, expected, mu=mu, nu=other)


def test_peaks_and_observations():
    nu = kr.Measure([3, 3])
    check(PAIR, [NOT_MEANT, NOT_MEANT, 4], mu=[(1, 2), (8, 0), (9, 0)], nu=nu)
    check(PAIR, [NOT_MEANT, NOT_MEANT, 4], mu=([1, 8, 9], [2, 0, 0]), nu=nu)
    check(PAIR, [4], mu=np.histogram([1, 1], [0, 2, 4]), nu=nu)
    check(PAIR, [5], mu=[-1, 2], nu=nu)


def test_an_array_on_a_tree_from_a_file():
    given = {"support": kr.Tree.from_newick(NEWICK), "text": NEWICK}
    given["names"] = ["cat", "dog", "lynx"]
    check(TABLE, [6, 6], X=np.eye(3), **given)
    check(
        "kr_plan(mu, mu * 0, support=support, C=2).cost",
        [2, 2],
        mu=np.eye(3)[0],
        **given,
    )


def test_labels_that_may_only_number_the_rows():
    long = pd.DataFrame({"k": list("aabb"), "n": [1, 0, 1, 0]})
    mu, nu = (part["n"] for _, part in long.groupby("k"))
    check(PAIR, [2, 0], mu=mu, nu=nu)
    check(PAIR, [7, 0], mu=pd.Series([1, 0]), nu=pd.Series([1, 0], [7, 8]))


@pytest.mark.parametrize("support", [None, "columns"])
def test_reversed_columns_after_a_fit(support):
    X = frame([1.0, 2, 9])
    model = kr.KRDistance(C=99, p=1, support=support).fit(X)
    given = {"model": model, "labels": X.columns, "X": X.iloc[:, ::-1]}
    check("model.transform(X)[0, 0]", [0, 8], **given)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_rows_in_another_order(is_lazy):
    X, y = frame([0, 4]).set_axis([1, 0]), pd.Series([1, 0], [1, 0])
    X = dd.from_pandas(X, npartitions=1) if is_lazy else X.sort_index()
    call = "KRNearestCentroid(C=9).fit(X, y).predict(pd.DataFrame({0: [1], 4: [0]}))"
    check(call, [1, 0], X=X, y=y)
    call = (
        "KRMiniBatchKMeans(1, C=9).fit(X, None, sample_weight).cluster_centers_[0, 0]"
    )
    check(call, [1, 0], X=X, sample_weight=y)


def test_long_tables():
    call = (
        "[m.mass for m in measures_from_frame(frame, by='k', coords='x', mass='n')[0]]"
    )
    for keys in (["a", "a ", "b"], [7, "7", "b"], ["\ufeffa", "a", "b"]):
        check(call, [[3, 3]], frame=pd.DataFrame({"k": keys, "x": 0, "n": [1, 2, 3]}))
    table = pd.DataFrame({"k": ["a", "b", "Total"], "x": 0, "n": [1, 2, 3]})
    check(call, [[1, 2]], frame=table)


@pytest.mark.parametrize(
    "points",
    [
        pd.Series([3, 3, 5]).value_counts(),
        pd.DataFrame({"x": [3, 3, 5]}).groupby("x").size(),
        pd.Series([2, 1], [3.0, 5.0]),
        pd.DataFrame(kr.Measure([3, 5], [2, 1]).table()),
        pl.Series("x", [3, 3, 5]).value_counts(sort=True),
    ],
)
def test_masses_given_as_points(points):
    with pytest.raises(ValueError, match="masses too") as caught:
        kr.Measure(points)
    scope = {"Measure": kr.Measure, "np": np, "points": points}
    split, whole = (eval(x, scope) for x in re.findall("`([^`]+)`", str(caught.value)))
    assert split == kr.Measure([3, 5], [2, 1])
    assert whole == kr.Measure(np.asarray(points))


def test_a_circular_axis():
    mu, nu = (bh.Histogram(bh.axis.Regular(12, 0, 24, circular=True)) for _ in range(2))
    mu.fill(23), nu.fill(1)
    check(PAIR, [2], mu=mu, nu=nu, a=mu.axes[0])


@pytest.mark.parametrize("second", [pq.s, pint.Quantity(1.0, "s")])
def test_units(second):
    for call, name, value in (
        (lambda x: kr.Measure(x).points[0, 0], "points", np.array([2.0]) * second),
        (lambda x: kr.Measure([0], x).mass, "masses", np.array([2.0]) * second),
        (lambda x: 2 * kr.kr_distance([1], [0], C=x, p=1), "C", 2.0 * second),
    ):
        with pytest.raises(ValueError, match="has units") as caught:
            call(value)
        [line] = re.findall("`([^`]+)`", str(caught.value))
        assert_allclose(call(eval(line, {name: value, "unit": "ms"})), 2000)
    for nested in ([1.0 * second], [[1.0 * second]], [np.ones(2) * second]):
        with pytest.raises(ValueError, match="has units"):
            kr.Measure(nested)


@pytest.mark.parametrize(
    "text", ["((a:1,b:1)x,(c:1,d:1));", "(((a:1,b:1):-5e0,c:1):1,out:100);"]
)
def test_branches(text):
    call = "kr_distance(a, c, support=Tree.from_newick(text), C=9, p=1)"
    check(call, [2], text=text, a=pd.Series({"a": 1}), c=pd.Series({"c": 1}))
