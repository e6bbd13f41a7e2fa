"""
On a Dask cluster
=================

One `with` block sends the parallel work of any function or estimator to Dask. This
example starts two workers on this machine; for a real cluster, give `Client` the
address of its scheduler.

The workers here are threads, so that the script also runs inside a documentation build.
The solvers release the GIL. For worker processes, pass `processes=True` and put the
code under `if __name__ == "__main__":`.
"""

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.datasets import load_digits

from sklearn_kr import Grid, pairwise_kr_distances

X, digits = load_digits(return_X_y=True)
X = X[np.argsort(digits[:300], kind="stable")]
options = {"C": 2, "support": Grid((8, 8))}

serial = pairwise_kr_distances(X, **options)

cluster = LocalCluster(
    n_workers=2,
    threads_per_worker=1,
    processes=False,
    protocol="tcp",
    host="127.0.0.1",
    dashboard_address=None,
)
with cluster, Client(cluster) as client, parallel_config(backend="dask"):
    distributed = pairwise_kr_distances(X, n_jobs=-1, **options)
    n_tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)

print(f"Tasks on each worker: {sorted(n_tasks.values())}")
print(f"Largest difference from one thread: {np.abs(distributed - serial).max()}")

fig, ax = plt.subplots(figsize=(5.5, 4.5), layout="constrained")
fig.colorbar(ax.imshow(distributed, cmap="cividis"), label="KR distance")
ax.set(xlabel="images, sorted by digit", ylabel="images, sorted by digit")
plt.show()
