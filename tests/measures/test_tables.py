"""One data set gives the clean result or a refusal in every container."""

import datetime
import io
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.pipeline import make_pipeline

import sklearn_kr as kr
from sklearn_kr import Grid, Measure

FAR = {"C": 100, "p": 1}


def saved(table, library, encoding="utf-8", **options):
    """Write a table as people do, and read it with no options."""
    data = io.BytesIO(table.to_csv(**options).encode(encoding))
    return library.read_csv(data)


CONTAINERS = {
    "pandas": lambda t: t,
    "nullable": lambda t: t.convert_dtypes(),
    "arrow-backed": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda t: t.astype(object),
    "categories": lambda t: t.astype("category"),
    "text": lambda t: t.astype(str),
    "sparse": lambda t: t.astype(pd.SparseDtype(float, 0)),
    "polars": lambda t: pl.from_pandas(t.rename(columns=str)),
    "decimals": lambda t: pl.from_pandas(t.rename(columns=str)).cast(pl.Decimal(9, 2)),
    "arrow": lambda t: pa.table(t.rename(columns=str)),
    "dictionaries": lambda t: pa.table(t.rename(columns=str).astype("category")),
    "dask": lambda t: dd.from_pandas(t, npartitions=2),
    "xarray": lambda t: xr.DataArray(t),
    "rows": lambda t: [row for _, row in t.iterrows()],
    "totals": lambda t: t.assign(Total=t.sum(axis=1)),
    "margins": lambda t: pd.concat([t, t.sum().to_frame("All").T]),
    "numbered samples": lambda t: t.assign(sample_id=range(len(t))),
    "parquet for polars": lambda t: pl.read_parquet(
        t.rename(columns=str).set_axis([7, 3, 9, 4]).to_parquet()
    ),
    "csv with a title": lambda t: pd.read_csv(
        io.StringIO("Run 1\n" + t.to_csv(index=False))
    ),
    "csv with trailing commas": lambda t: saved(
        t, pd, index=False, lineterminator="\n"
    ).assign(**{"Unnamed: 6": np.nan}),
    "csv": lambda t: saved(t, pd, index=False),
    "csv with rows": lambda t: saved(t, pd),
    "csv with named rows": lambda t: saved(t.rename_axis("id"), pd),
    "csv for polars": lambda t: saved(t, pl),
    "csv of Windows": lambda t: saved(
        t, pd, "utf-8-sig", index=False, lineterminator="\r\n"
    ),
    "csv in UTF-16": lambda t: saved(t, pd, "utf-16", index=False),
    "csv with semicolons": lambda t: saved(t, pd, index=False, sep=";", decimal=","),
    "csv with tabs": lambda t: saved(t, pd, index=False, sep="\t"),
    "csv with decimal commas": lambda t: saved(t / 1, pd, index=False, decimal=","),
}
READ_CLEANLY = {*CONTAINERS} - {"text"} - {n for n in CONTAINERS if "csv " in n}
READ_CLEANLY -= {"totals", "margins", "numbered samples", "parquet for polars"}
READ_CLEANLY |= {"csv of Windows"}

SPELLINGS = [
    float,
    str,
    "{:.3f}".format,
    " {} ".format,
    "{:e}".format,
    "mz_{:g}".format,
    "{:g} nm".format,
    lambda x: f"{x - 0.125}-{x + 0.125}",
    lambda x: pd.Interval(x - 0.125, x + 0.125),
]


def routes(support):
    """Ways to the distances between the normalised rows."""
    model = kr.KRDistance(support=support, **FAR)
    yield lambda X: kr.pairwise_kr_distances(
        kr.MassScaler().fit_transform(X), support=support, **FAR
    )
    for output in ("default", "pandas", "polars"):
        steps = make_pipeline(kr.MassScaler(), model).set_output(transform=output)
        yield lambda X, steps=steps: steps.fit(X).transform(X)


def outcome(route, make, table, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            X = make(table)
        except (ValueError, pl.exceptions.PolarsError):
            return "unreadable"
        try:
            found = np.asarray(route(X))
        except (ValueError, TypeError) as error:
            return "refused" if "X" in str(error) else pytest.fail(str(error))
    assert not [own for own in caught if own.category is UserWarning]
    assert_allclose(found, expected, 1e-6, 1e-12)
    return "clean"


@pytest.mark.parametrize("seed", range(len(SPELLINGS)))
@pytest.mark.parametrize("container", CONTAINERS)
def test_no_table_is_misread_in_silence(container, seed):
    rng = np.random.default_rng([seed, len(container)])
    x = np.sort(rng.choice(40, 6, replace=False)) / rng.choice([1, 4])
    counts = rng.poisson(2, (4, 6)) + np.eye(4, 6, dtype=int)
    shares = counts / counts.sum(axis=1, keepdims=True)
    expected = np.abs(np.diff(x) * np.cumsum(shares[:, None] - shares, 2)[..., :-1])
    expected, order = expected.sum(axis=2), rng.permutation(6)
    cells = counts[:, order].astype(
        rng.choice(["uint8", "int64", "float32", "float64"])
    )
    numbered = pd.DataFrame(
        cells, columns=list(map(SPELLINGS[seed], x[order].tolist()))
    )
    named = numbered.set_axis([f"tip {k}" for k in order], axis=1)
    chain = "tip_5:0"
    for k in range(4, -1, -1):
        chain = f"(tip_{k}:0,{chain}:{x[k + 1] - x[k]})".replace("tip_5:0:", "tip_5:")
    tree, make = kr.Tree.from_newick(chain + ";"), CONTAINERS[container]
    for table, support in ((numbered, "columns"), (named, tree), (numbered, None)):
        found = {outcome(route, make, table, expected) for route in routes(support)}
        if container in READ_CLEANLY:
            assert found == {"clean"}


@pytest.mark.parametrize("Frame", [pl.DataFrame, pa.table, pd.DataFrame])
@pytest.mark.parametrize(
    "value",
    [
        datetime.date(2024, 1, 1),
        datetime.datetime(2024, 1, 1),
        datetime.timedelta(1),
        datetime.time(1),
    ],
)
def test_times_beside_numbers_are_refused(Frame, value):
    table = Frame({"n": [1.0, 2.0], "when": [value, value]})
    for call in (Measure, kr.KRDistance().fit, kr.MassScaler().fit):
        with pytest.raises(ValueError, match="row 0, column 'when'"):
            call(table)


def test_a_missing_value_among_codes_is_refused():
    column = pa.array([5, None, 7]).dictionary_encode()
    with pytest.raises(ValueError, match=r"missing values, at row 1, column 'a'"):
        kr.KRDistance().fit(pa.table({"a": column, "b": [1, 2, 3]}))
    with pytest.raises(ValueError, match="missing"):
        Measure(column)


@pytest.mark.parametrize("library", [pd, pl])
def test_one_cell_of_text_is_found(library):
    cells = [str(k) for k in range(500)]
    cells[321] = "n.d."
    with pytest.raises(ValueError, match=r"row 321, column 'b' \('n.d.'\)"):
        kr.KRDistance().fit(library.DataFrame({"a": np.ones(500), "b": cells}))


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_matrix])
def test_anndata_is_read_with_its_labels(matrix):
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(matrix(2 * np.eye(3)), var=pd.DataFrame(index=list("acb")))
    tree = kr.Tree.from_newick("((a:1,b:1):2,c:3);")
    scaled = kr.MassScaler().fit_transform(data)
    assert sparse.issparse(scaled.X) == sparse.issparse(data.X)
    model = kr.KRDistance(support=tree, **FAR).fit(scaled)
    assert model.feature_names_in_.tolist() == list("acb")
    assert model.transform(scaled)[0].tolist() == [0, 6, 2]


def test_a_sparse_frame_stays_sparse():
    table = pd.DataFrame(3 * np.eye(4), columns=list("abcd"))
    scaled = kr.MassScaler().fit_transform(table.astype(pd.SparseDtype(float, 0)))
    assert scaled.sparse.density == 0.25
    pd.testing.assert_frame_equal(scaled.sparse.to_dense(), table / 3)


def test_dask_weights():
    weights = dd.from_pandas(pd.Series([0.0, 1, 0]), npartitions=2)
    assert kr.kr_barycenter(np.eye(3), weights, C=9).histogram.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("key", "call", "advice"),
    [
        ("biom.Table", kr.KRDistance().fit, "X.to_dataframe"),
        ("skbio.TreeNode", kr.Tree.from_newick, r"str\(text\)"),
        ("dendropy.Tree", kr.Tree.from_newick, "as_string"),
        ("matchms.Fragments", Measure, "points.mz"),
        ("skbio.DistanceMatrix", kr.DistanceMatrix, "to_data_frame"),
        (
            "skbio.TreeNode",
            lambda tree: kr.kr_distance([1], [1], C=1, support=tree),
            r"from_newick\(str\(support\)\)",
        ),
        ("elsewhere.Thing", kr.KRDistance().fit, "not an array"),
    ],
)
def test_foreign_objects_are_refused_without_being_read(key, call, advice):
    package, name = key.split(".")
    methods = {
        "__len__": lambda _: 10**9,
        "__getitem__": lambda *_: pytest.fail("read"),
    }
    kind = type(name, (), {"__module__": f"{package}.inner", **methods})
    with pytest.raises(TypeError, match=f"{name}.*{advice}"):
        call(kind())


def test_the_pair_from_a_long_table_is_recognised():
    pair = kr.measures_from_frame(
        pd.DataFrame({"k": [1, 2], "x": 0}), by="k", coords="x"
    )
    with pytest.raises(TypeError, match="Unpack it"):
        kr.KRDistance().fit(pair)


IMAGES = np.random.default_rng(0).random((3, 2, 2))
AWKWARD = {
    "stack": (IMAGES, Grid((2, 2))),
    "labelled stack": (xr.DataArray(IMAGES), Grid((2, 2))),
    "Series of rows": (pd.Series(list(IMAGES.reshape(3, 4))), None),
    "Arrow lists": (pa.array(IMAGES.reshape(3, 4).tolist()), None),
    "polars lists": (pl.Series(IMAGES.reshape(3, 4).tolist()), None),
    "clouds": ([Measure(points) for points in IMAGES], None),
}


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("kind", AWKWARD)
def test_pipelines_work_under_a_global_output(kind, output):
    X, support = AWKWARD[kind]
    steps = make_pipeline(kr.MassScaler(), kr.KRDistance(support=support, **FAR))
    expected = steps.fit_transform(X if kind == "clouds" else IMAGES.reshape(3, 4))
    with config_context(transform_output=output):
        if (kind, output) == ("clouds", "polars"):
            with pytest.raises(ValueError, match="Only a pandas frame"):
                steps.fit(X)
        else:
            assert_allclose(np.asarray(steps.fit(X).transform(X)), expected)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": False, "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": ";"},
        {"decimal": ","},
    ],
)
def test_a_long_table_is_read_or_refused_however_it_is_saved(library, options):
    table = pd.DataFrame({"k": ["\u00e9", "b", "e\u0301"], "x": [0.5, 1, 2], "m": 1.5})
    given = {"frame": saved(table, library, **options), "by": "k", "coords": "x"}
    if {"decimal", "sep"} & set(options):
        with pytest.raises(ValueError, match=r"decimal=','|no columns named"):
            kr.measures_from_frame(**given, mass="m")
    else:
        clouds = kr.measures_from_frame(**given, mass="m")[0]
        assert clouds == [Measure([0.5, 2], [1.5, 1.5]), Measure([1], [1.5])]


@pytest.mark.parametrize("sep", [";", "\t"])
def test_a_file_with_another_separator_gets_advice(sep):
    text = pd.DataFrame({"k": ["a", "b"], "1": [1, 2], "2": 3}).to_csv(
        index=False, sep=sep
    )
    with pytest.raises(ValueError, match="sep="):
        kr.measures_from_frame(pd.read_csv(io.StringIO(text)), by="k", coords="1")
    wide = pd.read_csv(io.StringIO(text), index_col=0)
    with pytest.raises(ValueError, match="sep="):
        kr.KRDistance(support="columns").fit(wide)


@pytest.mark.parametrize("cell", ["1,500", "1,500.5", "1,500,000"])
def test_separators_of_thousands_get_advice(cell):
    with pytest.raises(ValueError, match="thousands=','"):
        kr.KRDistance().fit(pd.DataFrame({"a": [cell, "2"], "b": 1}))


def test_the_scaler_gathers_a_dask_frame_once(monkeypatch):
    table = pd.DataFrame(3 * np.eye(4), list("wxyz"), list("abcd"))
    lazy, calls = dd.from_pandas(table, npartitions=2), []
    scaler, compute = kr.MassScaler().fit(table), dd.DataFrame.compute
    monkeypatch.setattr(
        dd.DataFrame, "compute", lambda own: calls.append(1) or compute(own)
    )
    assert scaler.transform(lazy).to_dict() == (table / 3).to_dict()
    assert len(calls) == 1
