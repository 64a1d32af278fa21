"""k-means for very many points: its starts on a weighted sample, and the best few on all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..result import Clustering
from .clustering import STARTS, TOLERANCE, nearest, numbered, start_draws
from .kernels.kmeans_kernel import run_starts
from .sampling import covering_sample

_SAMPLE, _SAMPLE_A_CLUSTER = 10_000, 500
_STARTS_A_TASK = 5
_FINALISTS = 4
_CLOSE = 0.01  # of the best inertia on the sample: a start that is further off will not win on all


class Starts(NamedTuple):
    inertias: np.ndarray
    centres: np.ndarray  # starts x k x dimensions


Share = Callable[[Callable[[np.ndarray], Starts], Sequence[np.ndarray]], list[Starts]]


def _start(across: np.ndarray, weights: np.ndarray, tolerance: float, draws: np.ndarray) -> Starts:
    centres = np.empty((*draws.shape[:2], len(across)))
    across, weights, draws = map(np.array, (across, weights, draws))  # they may arrive read-only
    return Starts(run_starts(across, weights, draws, tolerance, centres), centres)


def _finish(points: np.ndarray, tolerance: float, centres: np.ndarray) -> Starts:
    across, centres = np.array(points.T, np.float64, order="C"), centres[None].copy()
    no_draws = np.empty((1, centres.shape[1], 0))
    return Starts(run_starts(across, np.ones(len(points)), no_draws, tolerance, centres), centres)


def _joined(parts: list[Starts]) -> Starts:
    return Starts(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def sample_starts(points: np.ndarray, k: int, seed: int, share: Share, starts: int) -> np.ndarray:
    """The centres of the best few starts that differ, best first."""
    rows, weights = covering_sample(points, max(_SAMPLE, _SAMPLE_A_CLUSTER * k), seed)
    across = np.array(points[rows].T, np.float64, order="C")
    work = partial(_start, across, weights, TOLERANCE * across.var(axis=1).mean())
    draws = np.array_split(start_draws(starts, k, seed), -(-starts // _STARTS_A_TASK))
    found = _joined(share(work, draws))
    best: list[np.ndarray] = []
    spread = np.sqrt(found.inertias.min().clip(0) / weights.sum())
    for start in np.argsort(found.inertias, kind="stable"):
        own = found.centres[start]
        if len(best) == _FINALISTS or (
            found.inertias[start] > (1 + _CLOSE) * found.inertias.min() and best
        ):
            break
        if all(_apart(own, other) > 0.1 * spread for other in best):
            best.append(own)
    return np.array(best)


def _apart(first: np.ndarray, second: np.ndarray) -> float:
    distances = np.linalg.norm(first[:, None] - second, axis=2)
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def by_kmeans(points: np.ndarray, k: int, seed: int, share: Share) -> Clustering:
    finalists = sample_starts(points, k, seed, share, STARTS)
    tolerance = 1e-3 * TOLERANCE * np.einsum("ij,ij", points, points) / points.size
    found = _joined(share(partial(_finish, points, tolerance), list(finalists)))
    centres = found.centres[
        np.argmax(found.inertias <= found.inertias.min() + 1e-9 * abs(found.inertias.min()))
    ]
    return numbered(nearest(points, centres), centres)
