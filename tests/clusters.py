"""Dask clusters on this machine."""

from contextlib import contextmanager

import pytest


@contextmanager
def local_client(folder, n_workers=2, lost_worker_timeout="1h"):
    """Yield a client. A worker that dies is restarted, and dropped if that is late."""
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    with (
        dask.config.set(
            {"distributed.deploy.lost-worker-timeout": lost_worker_timeout}
        ),
        distributed.LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(folder),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
