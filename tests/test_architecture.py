"""The shape of the package: its layers, and what is public."""

import ast
import os
import subprocess
import sys
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_kr

PACKAGE = Path(sklearn_kr.__file__).parent

LAYERS = [
    "_common",
    "_measures",
    "_numerics",
    "_geometry",
    "_transport",
    "_barycenter",
    "_neighbors",
    "_clustering",
    "_selection",
    "_embedding",
    "_unmixing",
    "_cohorts",
    "_validation",
    "_functions",
    "_estimators",
    "datasets",
    "metrics",
    "plotting",
]


def imports(path):
    """Yield the dotted name of everything that a module imports."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_every_module_is_in_a_layer():
    tops = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {Path(top).stem for top in tops} == {"__init__", "__main__", *LAYERS}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        for name in imports(path):
            top, *rest = name.split(".")
            assert top != "sklearn_kr" or rest[0] in allowed, (path, name)
            assert top != "matplotlib" or layer == "plotting", path
            assert top != "sklearn" or not any(p[0] == "_" for p in rest), (path, name)


def test_the_public_names():
    expected = """
        BarycenterPath BarycenterResult DistanceMatrix Grid KRBarycenter KRDistance
        KRKMeans KRMiniBatchKMeans KRNearestCentroid KRNeighborsTransformer KRPlan
        Measure Tree centroid_set ghk_barycenter hk_barycenter kr_barycenter
        kr_barycenter_path kr_distance kr_plan measures_from_frame pairwise_kr_distances
        Axes CSelection KREmbedding KRKernel MassScaler KRUnmixing select_C precompile
        show_versions MeasureQuantizer compare_groups GroupComparison
        paired_kr_distances
    """
    assert set(sklearn_kr.__all__) == set(expected.split())
    visible = {name for name in dir(sklearn_kr) if name[0] != "_"}
    assert visible - {"datasets", "metrics", "plotting"} == set(sklearn_kr.__all__)


def test_importing_loads_no_optional_or_slow_library():
    def loaded(statement):
        command = [
            sys.executable,
            "-c",
            f"import sys; {statement}; print(*sys.modules)",
        ]
        return set(subprocess.check_output(command, text=True).split())

    assert "numba" not in loaded("import sklearn_kr")
    slow = {"ot", "matplotlib", "dask", "distributed", "tqdm"}
    assert not slow & loaded("from sklearn_kr import *")


def test_the_package_can_be_imported_from_a_zip_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "package.zip", "w") as archive:
        for path in PACKAGE.rglob("*.py*"):
            if path.suffix != ".pyc":
                archive.write(path, path.relative_to(PACKAGE.parent))
    code = "import sklearn_kr as kr; print(kr.Measure([1]).mass, kr.__file__)"
    env = os.environ | {"PYTHONPATH": archive.filename}
    found = subprocess.check_output([sys.executable, "-c", code], env=env, cwd=tmp_path)
    assert found.decode().startswith(f"1.0 {archive.filename}")


def test_numba_is_imported_by_its_documented_names():
    documented = {"config", "types", "extending", "core.event", "core.cgutils"}
    for path in PACKAGE.rglob("*.py"):
        for name in imports(path):
            top, _, rest = name.partition(".")
            is_public = not rest or any(rest.startswith(own) for own in documented)
            assert top != "numba" or is_public, (path, name)
