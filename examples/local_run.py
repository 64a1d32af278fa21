"""Cluster a cohort on this machine, keep the model, and place new samples with it."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ifpca_dask import IFPCA
from ifpca_dask.simulate import simulate

cohort = simulate(650, 10_000, shares=(2, 3, 5), n_useful=60, shift=3)
X = pd.DataFrame(cohort.to_numpy()).add_prefix("gene").add_prefix("sample", axis=0)
known, later = X[:600], X[600:]

with TemporaryDirectory() as name:
    folder = Path(name)
    known.T.to_parquet(folder / "cohort.parquet")  # stands for your file: genes in rows

    model = IFPCA(n_clusters=3, memory="2GB").fit(folder / "cohort.parquet")
    print(f"{model.get_support().sum()} genes kept; cluster sizes {np.bincount(model.labels_)}")
    print(model.markers_.query("rank <= 3").to_string(index=False))

    model.save(folder / "model.zarr")
    placed = IFPCA.load(folder / "model.zarr").predict(later)

print(pd.crosstab(cohort.labels[600:], placed, rownames=["true class"], colnames=["cluster"]))
