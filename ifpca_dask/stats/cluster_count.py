"""The evidence for each number of clusters, and the rule that weighs it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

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

    `vectors` and `values` (genes x samples) hold the same samples. Stability is the mean ARI
    between their labels and those from a new PCA of a random 80% of the samples and genes.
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
        again = from_matrix(part.T @ part, min(max(ks), samples.size) - 1, 8).vectors
        for i, k in enumerate(ks):
            stability[i] += adjusted_rand(whole[i][samples], _labels(again, k, seed))
    widths = [
        silhouettes(vectors[:, : k - 1], own).mean() for k, own in zip(ks, whole, strict=True)
    ]
    return stability / _RESAMPLES, np.array(widths)


def cliff(values: np.ndarray, limit: float) -> int | None:
    """The number of singular values above the noise, if the rest lie flat well below them."""
    rank = int(np.sum(values > limit))
    if rank + 4 > values.size:
        return None
    drop, slope = values[rank - 1] - values[rank], values[rank] - values[rank + 3]
    return rank if rank == 0 or drop > 2 * slope else None


def choose(ks: np.ndarray, values: np.ndarray, limit: float, merit: np.ndarray) -> tuple[int, str]:
    """K and the reason. Without a cliff, as in most real cohorts, each K's `merit` decides."""
    rank = cliff(values, limit)
    if rank == 0:
        return int(ks[0]), "noise"
    if rank is not None and rank + 1 in ks:
        return rank + 1, "rank"
    return int(ks[np.argmax(merit)]), "merit"
