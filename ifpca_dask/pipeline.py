"""IF-PCA from end to end: screen, calibrate, threshold, gather, embed, cluster."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import consensus
from .choice import choose_k
from .compute import svd
from .compute.describe import describe
from .compute.genes import GeneBlocks
from .compute.runtime import Runtime
from .compute.screen import check_usable, screen
from .compute.selected import Selected
from .compute.sizing import check_budget, fetch_selected
from .errors import InputError, some
from .io.matrix import Matrix
from .io.provenance import versions
from .options import Options
from .prediction import warn_of_gaps
from .result import Clustering, Embedding, Result, Screening, Selection
from .stats import clustering, views
from .stats.selection import select


def run(matrix: Matrix, options: Options, runtime: Runtime) -> Result:
    """Steps 1 to 5."""
    (n, p), progress, asked = matrix.shape, runtime.progress, options
    _check_sizes(n, options)
    check_budget(matrix, runtime, options)
    data = GeneBlocks(matrix, runtime, options.normalize)
    fewest = options.n_components or options.candidates(n)[0] - 1
    screening, selection = influential_features(data, options, fewest, gathering=True)

    choice = ensemble = None
    if options.chooses_k:
        with progress.timed("choose_k"):
            choice = choose_k(data, screening, selection, options)
        options = replace(options, n_clusters=choice.k)
        progress.say(f"Recommended K: {choice.k}")
    k, seed = options.n_clusters, options.random_state

    if options.method == "consensus":
        families = views.families(screening, selection.selected.sum(), k, n)
        selection.selected = consensus.genes_of(families, p)
        progress.say(f"The views of the consensus use {selection.selected.sum():,} genes in all")
    with progress.timed("gather"):
        w, room = fetch_selected(data, screening, selection.selected, options)
    if screening.missing[selection.selected].any():
        warn_of_gaps(matrix.samples, w.gaps(), progress.warn)

    if options.method == "consensus":
        with progress.timed("cluster"):
            genes = np.flatnonzero(selection.selected)
            labels, centres, ensemble, best = consensus.cluster(w, genes, families, k, seed)
        axes = _embed(w.only(best), best.size, room, screening.ks, selection.selected, options)
        points = axes.points
    else:
        axes = _embed(w, w.shape[1], room, screening.ks, selection.selected, options)
        points = axes.points if options.method == "pca" else w.dense()
        with progress.timed("cluster"), progress.bar("Clustering", None):
            labels, centres = clustering.cluster(points, k, options.method, seed, runtime.threads)
    _check_clusters(matrix.samples, labels, k, progress.warn)

    with progress.timed("describe"):
        description = describe(w, screening, selection.selected, labels, points)
    facts = {"input": matrix.description, "layer": matrix.layer, "notes": matrix.notes}
    return Result(
        matrix.samples,
        matrix.genes,
        screening,
        selection,
        axes,
        Clustering(labels, centres),
        description,
        asked,
        progress.warnings,
        {**facts, "versions": versions(), **progress.counts, "seconds": progress.seconds},
        ensemble,
        choice,
    )


def influential_features(
    data: GeneBlocks, options: Options, fewest: int, gathering: bool
) -> tuple[Screening, Selection]:
    """Steps 1 to 4: score every gene, calibrate the scores, and threshold them."""
    progress = data.runtime.progress
    screening = screen(data, options, gathering)
    check_usable(screening, options)
    with progress.timed("threshold"):
        selection = select(screening.ks, data.matrix.shape[0], options, fewest, progress.warn)
    progress.say(
        f"Kept {selection.selected.sum():,} of {np.isfinite(screening.ks).sum():,} usable genes "
        f"at threshold {selection.threshold:.3f} (calibration: {selection.calibration})"
    )
    return screening, selection


def _embed(
    w: Selected, kept: int, room: int, ks: np.ndarray, selected: np.ndarray, options: Options
) -> Embedding:
    """The first K - 1 left singular vectors of W, which has `kept` genes."""
    n, progress = w.shape[0], w.runtime.progress
    count = min(options.components(n), kept)
    if count < options.components(n):
        progress.warn(f"Only {kept} genes are usable, so only {kept} components are.")
    with progress.timed("embed"):
        vectors, values, _ = svd.leading_vectors(w, count, room)
        vectors, spare = np.hsplit(vectors, [count])
        loadings = svd.project(w, vectors) / np.where(values > 0, values**2, np.inf)[:count]
        limit = svd.noise_limit(w, ks[selected])
    if values[0] <= limit:
        progress.warn(
            f"The selected genes show no structure: the top singular value, {values[0]:.4g}, is "
            f"no larger than independent genes could give ({limit:.4g}). Any method returns K "
            "groups even from noise, so do not take these clusters for subtypes. Classes that "
            "differ a little in many genes may still show with --n-features all."
        )
    p = max(np.isfinite(ks).sum(), 2)
    clip = math.log(p) / math.sqrt(n) if options.truncate else None
    points = vectors.clip(-clip, clip) if clip else vectors
    return Embedding(points, values, loadings, clip, spare, limit)


def _check_clusters(
    samples: np.ndarray, labels: np.ndarray, k: int, warn: Callable[[str], None]
) -> None:
    sizes = np.bincount(labels)
    if sizes.size < k:
        warn(f"The samples are so alike that they form only {sizes.size} clusters.")
    if (alone := samples[sizes[labels] == 1]).size:
        warn(
            f"{alone.size} of the clusters hold a single sample ({some(alone)}). That is an "
            "outlier more than a subtype: check it, and consider removing it or lowering K. If it "
            "is a table's annotation column, give --set-aside."
        )


def _check_sizes(n: int, options: Options) -> None:
    k = options.candidates(n)[-1]
    if k >= n:
        raise InputError(
            f"K = {k} clusters were asked for, and K must be below the number of samples, {n}. "
            "Lower it, or check that samples and genes are the right way round."
        )
    if options.components(n) >= n:
        raise InputError(
            f"n_components (--n-components) is {options.n_components}, and must be below the "
            f"number of samples, {n}."
        )
