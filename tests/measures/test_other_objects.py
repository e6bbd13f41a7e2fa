"""Objects of other libraries keep their meaning."""

import boost_histogram as bh
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
import quantities as pq
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.pipeline import make_pipeline

import sklearn_kr as kr

FAR = {"C": 1000, "p": 1}


def histogram(axes, *values, storage=bh.storage.Double):
    return bh.Histogram(*axes, storage=storage()).fill(*values)


@pytest.mark.parametrize("storage", [bh.storage.Double, bh.storage.Weight])
def test_histogram_objects_lie_on_their_own_axes(storage):
    mu, nu = (
        histogram([bh.axis.Regular(4, k, k + 4)], k + 0.5, storage=storage)
        for k in (0, 100)
    )
    assert kr.kr_distance(mu, nu, **FAR) == kr.kr_plan(mu, nu, **FAR).distance == 100
    with pytest.raises(ValueError, match=r"Measure\(h.axes\[0\].centers, h.values"):
        kr.KRDistance().fit([mu, nu])
    clouds = [kr.Measure(h.axes[0].centers, h.values()) for h in (mu, nu)]
    assert kr.pairwise_kr_distances(clouds, **FAR)[0, 1] == 100


def test_histogram_objects_of_any_binning_pass_through_a_pipeline():
    line, plane = [bh.axis.Variable([0, 2, 10, np.inf])], [bh.axis.Integer(0, 30)]
    steps = make_pipeline(kr.MassScaler(), kr.KRDistance(**FAR))
    X = [histogram(line, [1, 1]), histogram(line, [99])]
    assert steps.fit(X).transform(X)[0, 1] == 13
    X = [histogram(line + plane, 1, 0), histogram(line + plane, 5, 12)]
    assert steps.fit(X).transform(X)[0, 1] == kr.kr_distance(*X, **FAR) == 13


def test_the_categories_of_a_histogram_object_are_names():
    mu, nu = (histogram([bh.axis.StrCategory([k])], [k]) for k in ("dog", "cat"))
    tree = kr.Tree.from_newick("((cat:1,lynx:1):2,dog:3);")
    assert kr.kr_distance(mu, nu, support=tree, **FAR) == 6


def test_units_are_refused_whatever_else_the_array_has():
    # As a spike train of neo, whose `unit` is the neuron that it belongs to.
    train = type("SpikeTrain", (pq.Quantity,), {"unit": None})([1.0, 2.0], "s")
    for call in (kr.Measure, lambda x: kr.KRDistance().fit([x, x])):
        with pytest.raises(ValueError, match="has units"):
            call(train)


def test_saved_row_labels_are_no_coordinate():
    points = pd.DataFrame({"Unnamed: 0": [0, 1], "x": [3, 5]})
    for call in (kr.Measure, lambda x: kr.KRDistance(support=x).fit(np.eye(2))):
        with pytest.raises(ValueError, match="'Unnamed: 0' looks like saved row"):
            call(points)


def test_units_inside_an_xarray_are_refused():
    with pytest.raises(ValueError, match="has units"):
        kr.Measure(xr.DataArray(pint.Quantity(np.ones(2), "s")))


@pytest.mark.filterwarnings("ignore:saving variable")
def test_scaled_shares_are_not_saved_as_the_integers_of_their_source():
    X = xr.DataArray([[1.0, 3]], name="counts")
    X.encoding = {"dtype": "int16", "scale_factor": 1.0}
    saved = kr.MassScaler().fit_transform(X).to_netcdf(engine="scipy")
    assert xr.load_dataarray(saved, engine="scipy").values.tolist() == [[0.25, 0.75]]


@pytest.mark.parametrize(
    "model", [kr.KRDistance(**FAR), kr.KRKMeans(2, C=9), kr.MassScaler()], ids=repr
)
def test_the_rows_of_a_dask_frame_keep_their_labels(model):
    table = pd.DataFrame(np.eye(4), list("wxyz"), list("abcd"))
    X = dd.from_pandas(table, npartitions=2)
    model.set_output(transform="pandas")
    for found in (model.fit_transform(X), model.transform(X)):
        assert found.index.tolist() == list("wxyz")
        assert_allclose(found, model.transform(table))
    assert not hasattr(model.set_output(transform="polars").transform(X), "iloc")


SPARSE_TYPES = {0: pd.SparseDtype(bool, False), 1: pd.SparseDtype(float, 0.0)}


@pytest.mark.parametrize(
    "X",
    [
        [sparse.csr_matrix([[1, 0]]), sparse.csr_matrix([[0, 1]])],
        list(sparse.csr_array(np.eye(2))),
        pd.Series(list(sparse.csr_matrix(np.eye(2)))),
        pl.DataFrame({"a": [1, 0], "b": [0, 1]}).cast(pl.Int128),
        [pl.Series(row, dtype=pl.Int128) for row in ([1, 0], [0, 1])],
        pd.DataFrame({0: [True, False], 1: [0.0, 1]}).astype(SPARSE_TYPES),
    ],
)
def test_rare_containers_are_read(X):
    assert kr.pairwise_kr_distances(X, **FAR)[0, 1] == 1
    steps = make_pipeline(kr.MassScaler(), kr.KRDistance(**FAR))
    assert steps.fit(X).transform(X)[0, 1] == 1


def test_anndata_on_sparse_dask_blocks_is_read():
    anndata = pytest.importorskip("anndata")
    blocks = da.eye(4, chunks=2).map_blocks(sparse.csr_matrix)
    assert kr.pairwise_kr_distances(anndata.AnnData(blocks), **FAR)[0, 3] == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("k,1,2\n", "only a header"),
        ("k,1,2\na,1,0,\nb,0,1,\n", "end in a comma"),
        ("k,1,2,\na,1,0,\nb,0,1,\n", "end in a comma"),
        ("Run 1,,\nk,1,2\na,1,0\n", "title"),
        ("k;1;2\na;1;0\n", "sep="),
        ("k;1,5;2,5;3\na;1,5;0;1\n", "sep= and decimal="),
    ],
)
def test_a_misread_file_is_refused_with_its_cause(text, cause, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        kr.KRDistance().fit(pd.read_csv(tmp_path / "table.csv", index_col=0))


@pytest.mark.parametrize("header", ["k,1,5", "k,1,5,"])
def test_the_advice_for_trailing_commas_works(header, tmp_path):
    (tmp_path / "table.csv").write_text(f"{header}\na,1,0,\nb,0,1,\n")
    X = pd.read_csv(tmp_path / "table.csv", index_col=False)
    X = X.dropna(axis=1, how="all").set_index("k")
    assert kr.pairwise_kr_distances(X, **FAR)[0, 1] == 4
