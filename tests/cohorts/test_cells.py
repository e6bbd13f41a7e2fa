import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_kr import measures_from_frame

# anndata comes with the extras that the slow tests have.
pytestmark = pytest.mark.slow

VALUES = np.arange(24, dtype=np.float32).reshape(6, 4) % 5
PATIENTS = ["p2", "p1", "p2", "p3", "p1", "p2"]
ROWS = [[0, 2, 5], [1, 4], [3]]


def cells(matrix=np.array):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame(
        {
            "patient": pd.Categorical(PATIENTS, ["p0", "p1", "p2", "p3"]),
            "visit": [1, 1, 2, 1, 1, 1],
            "reads": np.arange(6) + 1,
        },
        index=list("abcdef"),
    )
    var = pd.DataFrame(index=["CD3", "CD4", "CD8", "CD19"])
    obsm = {"X_pca": matrix(VALUES[:, :2])}
    return anndata.AnnData(matrix(VALUES), obs, var, obsm=obsm)


@pytest.mark.parametrize("is_backed", [False, True])
@pytest.mark.parametrize("matrix", [np.array, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("coords", "columns"), [("X_pca", [0, 1]), (["CD19", "CD4"], [3, 1]), ("CD8", [2])]
)
def test_cells_become_clouds(matrix, is_backed, coords, columns, tmp_path):
    adata = cells(matrix)
    if is_backed:
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = pytest.importorskip("anndata").read_h5ad(tmp_path / "cells.h5ad", "r")
    clouds, ids = measures_from_frame(adata, by="patient", coords=coords, mass="reads")
    assert ids == ["p2", "p1", "p3"]
    for cloud, rows in zip(clouds, ROWS, strict=True):
        assert_array_equal(cloud.points, VALUES[rows][:, columns])
        assert_array_equal(cloud.masses, np.add(rows, 1))
    names = None if coords == "X_pca" else tuple(adata.var_names[columns])
    assert clouds[0].names == names
    view = adata[adata.obs.visit == 1]
    [first, *_], _ = measures_from_frame(view, by="patient", coords=coords)
    assert_array_equal(first.points, VALUES[[0, 5]][:, columns])


def test_several_keys_and_a_frame_of_coordinates():
    adata = cells()
    adata.obsm["spatial"] = pd.DataFrame(VALUES[:, :2], adata.obs_names, ["x", "y"])
    clouds, ids = measures_from_frame(adata, by=["patient", "visit"], coords="spatial")
    assert ids == [("p2", 1), ("p1", 1), ("p2", 2), ("p3", 1)]
    assert clouds[2].names == ("x", "y")
    assert_array_equal(clouds[2].points, VALUES[2:3, :2])


def test_cells_on_dask():
    adata = cells(pytest.importorskip("dask.array").from_array)
    for coords in ("X_pca", ["CD3", "CD4"]):
        clouds, _ = measures_from_frame(adata, by="patient", coords=coords)
        assert_array_equal(clouds[1].points, VALUES[ROWS[1], :2])


def test_errors_name_the_cause():
    adata = cells()
    with pytest.raises(ValueError, match=r"no variables named 'X_umap'.*X_pca"):
        measures_from_frame(adata, by="patient", coords="X_umap")
    with pytest.raises(ValueError, match=r"no columns named 'donor'.*patient"):
        measures_from_frame(adata, by="donor", coords="X_pca")
    adata.X[4, 1] = np.nan
    with pytest.raises(ValueError, match="row 4, column 'CD4'"):
        measures_from_frame(adata, by="patient", coords=["CD3", "CD4"])
    adata.obsm["CD3"] = VALUES
    with pytest.raises(ValueError, match="both a key of obsm and a variable"):
        measures_from_frame(adata, by="patient", coords="CD3")
    adata.obs.loc["c", "patient"] = np.nan
    with pytest.raises(ValueError, match="missing values, first in row 2"):
        measures_from_frame(adata, by="patient", coords="X_pca")
