"""Large cohorts of cells with real structure and two rare classes. Name cases to run only those.

IFPCA_TEST_DATA must name the folder with datasets/cohorts/kang_ifnb_full.h5ad. Every job reads a
CSR h5ad, and is one run in a process of its own, imports included.
"""

from __future__ import annotations

import json
import os
import sys
import time
from pathlib import Path

import cohorts
import h5py
import numpy as np
import pandas as pd
from measure import IFPCA, RELEASE, ROOT, Cost, checkout, heading, machine, measured, row, run_cases
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

K, N = 10, 300_000
CONSENSUS = "--method", "consensus", "--null", "poisson"
PCA = "--normalize", "counts"


def _cells(folder: Path, n: int, seed: int = 0) -> Path:
    source = Path(os.environ["IFPCA_TEST_DATA"], "datasets/cohorts/kang_ifnb_full.h5ad")
    cohorts.write_cells(file := folder / f"cells-{n}.h5ad", source, n, seed)
    os.sync()
    return file


def _run(file: Path, *flags: object, code: Path = ROOT, report: bool = False) -> tuple[Cost, Path]:
    out = file.with_name(f"out-{code.name}")
    words = ["run", file, "-k", K, "-o", out, "--force", "--no-cache", *flags]
    return measured([*IFPCA, *words, *([] if report else ["--no-report"])], code), out


def _compiled(folder: Path, old: Path | None = None) -> None:
    """A small run of each job first, so that no time includes compiling."""
    file = _cells(folder, 25_000)
    for flags in (CONSENSUS, PCA):
        _run(file, *flags)
    if old:
        _run(file, *PCA, "--method", "consensus", "--n-features", 100, code=old)


def _table(out: Path, name: str = "labels.tsv") -> pd.DataFrame:
    return pd.read_csv(out / name, sep="\t")


def _quality(file: Path, labels: np.ndarray) -> list[str]:
    with h5py.File(file) as opened:
        truth = opened["obs/truth/codes"][...]
    counts = contingency_matrix(truth, labels)
    f1 = (2 * counts / (counts.sum(axis=0) + counts.sum(axis=1, keepdims=True))).max(axis=1)
    rare = (f"{f1[own]:.3f} ({counts[own].sum()} cells)" for own in (-2, -1))
    return [f"{adjusted_rand_score(truth, labels):.3f}", *rare]


def _cost(cost: Cost, ours: Cost) -> list[str]:
    return [
        f"{cost.seconds:.0f}",
        f"{cost.seconds / ours.seconds:.1f}",
        f"{cost.peak / 1e9:.2f} GB",
    ]


def _inertia(out: Path) -> float:
    table = _table(out).drop(columns="sample")
    return float(((table - table.groupby("cluster").transform("mean")) ** 2).sum().sum())


def rivals(folder: Path) -> None:
    old = checkout(RELEASE, folder)
    _compiled(folder, old)
    file = _cells(folder, N)
    heading(f"{N:,} cells", "seconds", "over the first", "peak RSS", "ARI", "F1, 0.2%", "F1, 0.05%")
    ours, out = _run(file, *CONSENSUS)
    row("consensus, `--null poisson`", *_cost(ours, ours), *_quality(file, _table(out)["cluster"]))
    cost, out = _run(file, *PCA, "--method", "consensus", code=old)
    row("version 0.1.0's consensus", *_cost(cost, ours), *_quality(file, _table(out)["cluster"]))
    cost = measured([sys.executable, ROOT / "benchmarks/rivals.py", file, folder / "leiden.npy"])
    row("scanpy", *_cost(cost, ours), *_quality(file, np.load(folder / "leiden.npy")))

    (ours, out), (cost, before) = (_run(file, *PCA, code=code) for code in (ROOT, old))
    genes = [_table(own, "genes.tsv")["selected"] for own in (out, before)]
    heading(
        "`pca`, `--normalize counts`", "seconds", "over the first", "peak RSS", "genes", "inertia"
    )
    same = "the same" if genes[0].equals(genes[1]) else "others"
    row("this version", *_cost(ours, ours), f"{genes[0].sum():,}", f"{_inertia(out):.6f}")
    row("version 0.1.0", *_cost(cost, ours), same, f"{_inertia(before):.6f}")


def seeds(folder: Path) -> None:
    heading("seed of the cohort and the run", "ARI", "F1, 0.2%", "F1, 0.05%")
    for seed in (1, 2):
        file = _cells(folder, N, seed)
        row(seed, *_quality(file, _table(_run(file, *CONSENSUS, "--seed", seed)[1])["cluster"]))


def _report(file: Path) -> None:
    """The report's seconds, with its imports, are those that the run gives in summary.json."""
    heading("a million cells", "the job without it", "the report", "it adds", "page", "peak RSS")
    for name, flags in (("consensus", CONSENSUS), ("`pca`", PCA)):
        cost, out = _run(file, *flags, "--memory", "4GB", "--truth", "truth", report=True)
        own = json.loads((out / "summary.json").read_text())["seconds"]["report"]
        rest, size = cost.seconds - own, (out / "report.html").stat().st_size
        times = f"{rest:.0f} s", f"{own:.1f} s", f"{own / rest:.0%}"
        row(name, *times, f"{size / 1e6:.2f} MB", f"{cost.peak / 1e9:.2f} GB")


def million(folder: Path) -> None:
    _compiled(folder)
    few, many = _cells(folder, 100_000), _cells(folder, 1_000_000)
    heading("`--memory 4GB`", "100,000 cells", "a million", "ratio", "peak RSS", "ARI", "stages")
    for name, flags in (("consensus", CONSENSUS), ("`pca`", PCA)):
        (small, _), (large, out) = (_run(file, *flags, "--memory", "4GB") for file in (few, many))
        seconds = json.loads((out / "summary.json").read_text())["seconds"]
        stages = ", ".join(f"{stage} {own:.0f}" for stage, own in seconds.items() if own >= 2)
        times = (
            f"{small.seconds:.0f} s",
            f"{large.seconds:.0f} s",
            f"{large.seconds / small.seconds:.1f}",
        )
        row(
            name,
            *times,
            f"{large.peak / 1e9:.2f} GB",
            _quality(many, _table(out)["cluster"])[0],
            stages,
        )
    _report(many)


def workers(folder: Path) -> None:
    """The fit on two worker processes. The client is alone whenever no task is running."""
    from distributed import get_task_stream

    from ifpca_dask import IFPCA
    from ifpca_dask.compute.cluster import local_cluster

    jobs = {
        "consensus": {"method": "consensus", "null": "poisson"},
        "`pca`": {"normalize": "counts"},
    }
    small, file = _cells(folder, 25_000), _cells(folder, N)
    heading(f"{N:,} cells, two workers", "seconds", "client alone", "its share", "tasks' seconds")
    with local_cluster(2, "127.0.0.1:0") as client:
        for name, options in jobs.items():
            model = IFPCA(K, scratch=folder, **options)
            model.fit(small)
            with get_task_stream(client) as stream:
                start = time.time()
                model.fit(file)
                total = time.time() - start
            steps = (step for task in stream.data for step in task["startstops"])
            spans = sorted(
                (own["start"], own["stop"]) for own in steps if own["action"] == "compute"
            )
            busy = reached = 0.0
            for first, last in spans:
                busy, reached = busy + max(0, last - max(first, reached)), max(reached, last)
            alone, in_tasks = total - busy, sum(last - first for first, last in spans)
            row(name, f"{total:.1f}", f"{alone:.1f}", f"{alone / total:.0%}", f"{in_tasks:.1f}")


if __name__ == "__main__":
    print(machine())
    run_cases({rivals: 8, seeds: 8, million: 24, workers: 8})
