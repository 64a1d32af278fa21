"""The methods that the paper compares IF-PCA with. All work on standardised genes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from sklearn.cluster import KMeans

STARTS = 30  # the paper's


def standardised(X: np.ndarray) -> np.ndarray:
    X = X[:, np.ptp(X, axis=0) > 0]
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def coordinates(X: np.ndarray) -> np.ndarray:
    """All principal component scores: n numbers a sample, with the whole matrix's distances."""
    W = standardised(X)
    values, vectors = np.linalg.eigh((W @ W.T).astype(np.float64))
    return (vectors * np.sqrt(values.clip(0)))[:, :0:-1]


def specgem(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    leading = points[:, : k - 1] / np.linalg.norm(points[:, : k - 1], axis=0)
    return KMeans(k, n_init=STARTS, random_state=seed).fit_predict(leading)


def kmeans(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    return KMeans(k, init="random", n_init=STARTS, random_state=seed).fit_predict(points)


def kmeans_plus_plus(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    return KMeans(k, n_init=1, random_state=seed).fit_predict(points)


def hier(points: np.ndarray, k: int, _: int) -> np.ndarray:
    return cut_tree(linkage(points, "complete"), k).ravel()


RIVALS = {"SpecGem": specgem, "k-means": kmeans, "k-means++": kmeans_plus_plus, "Hier": hier}


def sparse_pca_clusterings(X: np.ndarray, k: int, tunings: int) -> Iterator[np.ndarray]:
    """Clu-sPCA, at a range of sparsities.

    The sparse PCA is Zou, Hastie and Tibshirani's in the form for more genes than samples, where
    the elastic net becomes soft thresholding.
    """
    W = standardised(X)
    start = np.linalg.svd(W, full_matrices=False)[2][: k - 1].T
    for kept in np.geomspace(5, W.shape[1] - 1, tunings).astype(int):
        directions = start
        for _ in range(50):
            pull = W.T @ (W @ directions)
            cut = -np.partition(-np.abs(pull), kept, axis=0)[kept]
            loadings = np.sign(pull) * np.maximum(np.abs(pull) - cut, 0)
            left, _, right = np.linalg.svd(W.T @ (W @ loadings), full_matrices=False)
            directions, before = left @ right, directions
            if np.abs(directions - before).max() < 1e-5:
                break
        scores = W @ (loadings / np.linalg.norm(loadings, axis=0))
        yield KMeans(k, n_init=STARTS, random_state=0).fit_predict(scores)
