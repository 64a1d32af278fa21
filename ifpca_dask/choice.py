"""Choosing K from a range, with one screening."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from . import consensus
from .compute import svd
from .compute.genes import GeneBlocks
from .compute.sizing import fetch_selected
from .options import Options
from .result import Choice, Screening, Selection
from .stats import cluster_count, views

_TOLERANCE = 1e-2  # the values at the edge of the noise need not be exact


def choose_k(
    data: GeneBlocks, screening: Screening, selection: Selection, options: Options
) -> Choice:
    (n, p), runtime, seed = data.matrix.shape, data.runtime, options.random_state
    ks = np.array(options.candidates(n))
    largest, kept = int(ks[-1]), int(selection.selected.sum())
    scores = screening.ks[selection.selected]
    count = min(largest + cluster_count.AHEAD - 1, kept, n - 1)
    widest = replace(options, n_clusters=count + 1, method="pca")
    w, room = fetch_selected(data, screening, selection.selected, widest)
    vectors, values, _ = svd.leading_vectors(w, count, room, _TOLERANCE)
    values, limit = np.pad(values, (0, largest)), svd.noise_limit(w, scores)
    rows = consensus.fitted_samples(n, seed, cluster_count.MOST_SAMPLES)
    separation, lead = cluster_count.separations(vectors[rows, :count], ks.tolist(), seed)

    if options.method == "consensus":
        del w
        families = views.families(screening, kept, largest, n)
        used = consensus.genes_of(families, p)
        w, _ = fetch_selected(data, screening, used, replace(options, n_clusters=largest))
        seen = consensus.look(w, np.flatnonzero(used), families, largest, seed)
        with runtime.progress.bar("Comparing each K", None):
            polls = consensus.polls(seen, ks.tolist(), seed, runtime)
        stability = np.array([found.agreement.mean() for found in polls])
        clarity = np.array([found.gap for found in polls])
    else:
        by_score = np.argsort(-scores.round(9), kind="stable")
        with runtime.progress.bar("Comparing each K", None):
            stability, clarity = cluster_count.pca_evidence(
                vectors[rows], w.sample_rows(rows)[by_score], ks.tolist(), seed
            )
    merit = clarity if options.method == "consensus" else stability
    k, reason = cluster_count.choose(ks, values[0] > limit, lead, stability, merit)
    return Choice(k, reason, limit, ks, values[ks - 2], separation, stability, clarity)
