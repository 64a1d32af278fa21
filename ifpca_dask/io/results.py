"""The files in a run's folder."""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..result import Result
from . import model
from .destination import Destination, has_mark
from .tsv import write_tsv

FORMAT_VERSION = 1
_NAMES = ("labels.tsv", "genes.tsv", "summary.json", model.NAME)


def result_destination(path: str | os.PathLike, force: bool) -> Destination:
    return Destination(path, "result", lambda p: has_mark(p / model.NAME, "model"), _NAMES, force)


def label_columns(
    samples: np.ndarray, labels: np.ndarray, embedding: np.ndarray
) -> dict[str, np.ndarray]:
    axes = {f"pc{i}": axis for i, axis in enumerate(embedding.T, 1)}
    return {"sample": samples, "cluster": labels, **axes}


def gene_columns(result: Result) -> dict[str, np.ndarray]:
    return {
        "gene": result.genes,
        "ks": result.screening.ks,
        "adjusted": result.selection.adjusted,
        "p_value": result.selection.p_value,
        "hc": result.selection.hc,
        "selected": result.selection.selected,
        "left_out": result.screening.left_out,
    }


def summary(result: Result) -> dict[str, Any]:
    sizes = np.bincount(result.clustering.labels).tolist()
    return {
        "format_version": FORMAT_VERSION,
        "n_samples": result.samples.size,
        "n_genes": result.genes.size,
        "n_left_out": result.screening.left_out_counts(),
        "n_selected": int(result.selection.selected.sum()),
        "n_clusters": len(sizes),
        "cluster_sizes": sizes,
        "threshold": result.selection.threshold,
        "calibration": result.selection.calibration,
        "warnings": result.warnings,
        "options": dataclasses.asdict(result.options),
        **result.run,
    }


def write_result(result: Result, folder: Path) -> None:
    found = result.clustering
    write_tsv(folder / "labels.tsv", label_columns(result.samples, found.labels, found.embedding))
    write_tsv(folder / "genes.tsv", gene_columns(result))
    model.write_model(result, folder / model.NAME)
    (folder / "summary.json").write_text(json.dumps(summary(result), indent=2) + "\n")
