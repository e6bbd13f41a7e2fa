import os
from pathlib import Path

import numpy as np
import pytest

from sklearn_kr._transport.engine import Transport
from tests.clusters import local_client
from tests.signatures import record, unlisted


def pytest_addoption(parser):
    parser.addoption(
        "--record-signatures",
        action="store_true",
        help="add the types with which kernels are called to signatures.json",
    )


@pytest.fixture(scope="session", autouse=True)
def _precompile_covers_every_call(request):
    yield
    if request.config.getoption("--record-signatures"):
        record(unlisted())
    else:
        assert not unlisted(), "avoid these types, or run with --record-signatures"


@pytest.fixture(scope="session")
def data_folder():
    """The folder with `data/` and `cases/`, which are not part of the repository."""
    folder = os.environ.get("SKLEARN_KR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SKLEARN_KR_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def load_data(data_folder):
    return lambda name: dict(np.load(data_folder / "data" / f"{name}.npz"))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """The client of a Dask cluster with two worker processes on this machine."""
    with local_client(tmp_path_factory.mktemp("dask")) as client:
        yield client


@pytest.fixture
def pin(monkeypatch):
    """Give every `Transport` the only solvers it may use."""
    build = Transport.__init__

    def pin(*solvers):
        def pinned(self, space, C, p, *_, **__):
            build(self, space, C, p, solvers)

        monkeypatch.setattr(Transport, "__init__", pinned)

    return pin
