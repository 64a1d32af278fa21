"""The evidence for each number of clusters, and the rule that weighs it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..result import Choice
from .agreement import adjusted_rand
from .clustering import kmeans, nearest
from .embedding import from_matrix
from .markers import silhouettes

MOST_SAMPLES = 600  # for the resampling
_RESAMPLES, _SHARE, _STARTS = 12, 0.8, 10


def _labels(vectors: np.ndarray, k: int, seed: int) -> np.ndarray:
    points = vectors[:, : k - 1]
    return nearest(points, kmeans(points, k, seed, _STARTS))


def pca_evidence(
    vectors: np.ndarray, values: np.ndarray, ks: Sequence[int], seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Stability and mean silhouette for each K.

    `vectors` and `values` (genes x samples) hold the same samples. Stability is the mean ARI between
    their labels and those from a new PCA of a random four fifths of the samples and of the genes.
    """
    rng, (p, n) = np.random.default_rng(seed), values.shape
    whole = [_labels(vectors, k, seed) for k in ks]
    stability = np.zeros(len(ks))
    for _ in range(_RESAMPLES):
        genes, samples = (
            np.sort(rng.choice(size, int(np.ceil(_SHARE * size)), replace=False)) for size in (p, n)
        )
        part = values[np.ix_(genes, samples)]
        part -= part.mean(axis=1, keepdims=True)
        again = from_matrix(part.T @ part, min(max(ks), samples.size) - 1).vectors
        for i, k in enumerate(ks):
            stability[i] += adjusted_rand(whole[i][samples], _labels(again, k, seed))
    widths = [
        silhouettes(vectors[:, : k - 1], own).mean() for k, own in zip(ks, whole, strict=True)
    ]
    return stability / _RESAMPLES, np.array(widths)


def choose(
    ks: np.ndarray, values: np.ndarray, limit: float, stability: np.ndarray, clarity: np.ndarray
) -> Choice:
    """`values` are the leading singular values, at least as many as the largest K."""
    rank = int(np.sum(values > limit))
    if rank < ks[-1]:
        k, reason = max(rank + 1, int(ks[0])), "rank"
    else:
        k, reason = int(ks[np.argmax(stability)]), "stability"
    return Choice(k, reason, limit, ks, values[ks - 2], stability, clarity)
