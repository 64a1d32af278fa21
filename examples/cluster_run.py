"""Cluster a store on a Dask cluster.

    python examples/cluster_run.py [SCHEDULER_ADDRESS SHARED_FOLDER]

Without arguments it starts two workers on this machine.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from distributed import Client

from ifpca_dask import IFPCA
from ifpca_dask.simulate import simulate


def main(address: str | None = None, shared: str | None = None) -> None:
    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        TemporaryDirectory(dir=shared) as folder,
        Client(address) if address else Client(**local) as client,
    ):
        print(f"Dashboard: {client.dashboard_link}")
        store = Path(folder, "cohort.zarr")
        simulate(2000, 10_000, shares=(2, 3, 5), n_useful=100, shift=2.5).to_zarr(store)

        # Workers read their own blocks, so the store and scratch must be on a shared file system.
        model = IFPCA(n_clusters=3, scratch=folder, verbose=True).fit(store)
        print(f"Cluster sizes: {np.bincount(model.labels_)}")


if __name__ == "__main__":  # worker processes import this file
    main(*sys.argv[1:])
