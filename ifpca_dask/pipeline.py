"""IF-PCA from end to end: screen, calibrate, threshold, gather, embed, cluster."""

from __future__ import annotations

import math

import numpy as np

from .compute import svd
from .compute.describe import describe
from .compute.gather import Selected
from .compute.genes import GeneBlocks
from .compute.runtime import Runtime
from .compute.screen import check_usable, screen
from .compute.sizing import check_budget, fetch_selected
from .errors import InputError
from .io.matrix import Matrix
from .io.provenance import versions
from .options import Options
from .result import Clustering, Result, Screening, Selection
from .stats import clustering
from .stats.selection import select


def run(matrix: Matrix, options: Options, runtime: Runtime) -> Result:
    """Steps 1 to 5."""
    progress = runtime.progress
    _check_sizes(matrix.shape[0], options)
    check_budget(matrix, runtime, options)
    data = GeneBlocks(matrix, runtime, options.normalize)

    screening, selection = influential_features(data, options, fewest=options.components)
    with progress.timed("gather"):
        w, room = fetch_selected(data, screening, selection.selected, options)
    found, points = _embed_and_cluster(w, room, np.isfinite(screening.ks).sum(), options)
    with progress.timed("describe"):
        description = describe(w, screening, selection.selected, found.labels, points)

    facts = {"input": matrix.description, "notes": matrix.notes, "versions": versions()}
    return Result(
        matrix.samples,
        matrix.genes,
        screening,
        selection,
        found,
        description,
        options,
        progress.warnings,
        run={**facts, **progress.counts, "seconds": progress.seconds},
    )


def influential_features(
    data: GeneBlocks, options: Options, fewest: int
) -> tuple[Screening, Selection]:
    """Steps 1 to 4: score every gene, calibrate the scores, and threshold them."""
    progress = data.runtime.progress
    screening = screen(data, options)
    check_usable(screening, options)
    with progress.timed("threshold"):
        selection = select(screening.ks, data.matrix.shape[0], options, fewest, progress.warn)
    progress.say(
        f"Kept {selection.selected.sum():,} of {np.isfinite(screening.ks).sum():,} usable genes "
        f"at threshold {selection.threshold:.3f} (calibration: {selection.calibration})"
    )
    return screening, selection


def _embed_and_cluster(
    w: Selected, room: int, p: int, options: Options
) -> tuple[Clustering, np.ndarray]:
    """Step 5. Also returns the points that were clustered."""
    (n, kept), k, progress = w.shape, options.n_clusters, w.runtime.progress
    if kept < options.components:
        progress.warn(f"Only {kept} genes are usable, so only {kept} components are.")

    with progress.timed("embed"):
        vectors, values, _ = svd.leading_vectors(w, min(options.components, kept), room)
        vectors, spare = np.hsplit(vectors, [min(options.components, kept)])
        limit = svd.noise_limit(w)
        squares = values[: vectors.shape[1]] ** 2
        loadings = svd.project(w, vectors) / np.where(squares > 0, squares, np.inf)
        clip = math.log(max(p, 2)) / math.sqrt(n) if options.truncate else None
        embedding = vectors.clip(-clip, clip) if clip else vectors

    with progress.timed("cluster"), progress.bar("Clustering", None):
        points = embedding if options.method == "pca" else w.dense()
        labels, centres = clustering.cluster(
            points, k, options.method, options.random_state, w.runtime.threads
        )
    if len(centres) < k:
        progress.warn(f"The samples are so alike that they form only {len(centres)} clusters.")
    return Clustering(labels, embedding, values, loadings, clip, centres, spare, limit), points


def _check_sizes(n: int, options: Options) -> None:
    if options.n_clusters >= n:
        raise InputError(
            f"K = {options.n_clusters} clusters were asked for, and K must be below the number of "
            f"samples, {n}. Lower it, or check that samples and genes are the right way round."
        )
    if options.components >= n:
        raise InputError(
            f"n_components (--n-components) is {options.components}, and must be below the "
            f"number of samples, {n}."
        )
