"""The singular vectors of W, wherever its panels are."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..stats import embedding
from ..stats.panel import Panel
from .selected import Selected

_FEW_SAMPLES = 700  # up to here W W' itself is cheaper than iterating
_WORKING_BLOCKS = 6  # samples x width arrays that the solver holds besides its basis
_TASK_BLOCKS = 5  # and that a task holds


def _uses_gram(n: int, k: int) -> bool:
    return n <= max(_FEW_SAMPLES, (embedding.FEWEST_BLOCKS + 2) * (k + embedding.SPARE))


def _block_bytes(n: int, k: int) -> int:
    return 8 * n * (n if _uses_gram(n, k) else k + embedding.SPARE)


def solver_bytes(n: int, k: int, blocks: int = embedding.FEWEST_BLOCKS) -> int:
    """What the client holds, with a basis of so many blocks."""
    return _block_bytes(n, k) * (_WORKING_BLOCKS + (0 if _uses_gram(n, k) else blocks))


def task_bytes(n: int, k: int) -> int:
    return _block_bytes(n, k) * _TASK_BLOCKS


def _gram(panel: Panel, _: np.ndarray) -> np.ndarray:
    return panel.gram()


def _gram_times(left: np.ndarray, panel: Panel, _: np.ndarray) -> np.ndarray:
    return panel.gram_times(left)


def _project(left: np.ndarray, panel: Panel, _: np.ndarray) -> np.ndarray:
    return panel.project(left)


def _shifted_squares(shifts: np.ndarray, panel: Panel, places: np.ndarray) -> np.ndarray:
    return panel.shifted_squares(shifts[places])


def noise_limit(w: Selected, scores: np.ndarray) -> float:
    """The genes' `scores` deal out the shifts, so that the order of the genes has no say."""
    shifts = np.empty(scores.size, int)
    by_score = np.argsort(scores.round(9), kind="stable")
    shifts[by_score] = np.random.default_rng(0).integers(w.shape[0], size=scores.size)
    return embedding.noise_limit(w.total("measure-noise", partial(_shifted_squares, shifts)))


def project(w: Selected, left: np.ndarray) -> np.ndarray:
    """W' left."""
    return w.by_gene("project-genes", partial(_project, np.ascontiguousarray(left)))


def leading_vectors(
    w: Selected, k: int, room: int, tolerance: float = embedding.TOLERANCE
) -> embedding.Spectrum:
    """The first k left singular vectors, holding at most `room` bytes in the client."""
    n, progress = w.shape[0], w.runtime.progress
    with progress.bar("Finding singular vectors", None) as advance:
        if _uses_gram(n, k):
            return embedding.from_gram(w.total("svd-pass", _gram), k)

        def gram_times(left: np.ndarray) -> np.ndarray:
            product = w.total("svd-pass", partial(_gram_times, np.ascontiguousarray(left)))
            advance()
            return product

        blocks = room // _block_bytes(n, k) - _WORKING_BLOCKS
        blocks = min(max(blocks, embedding.FEWEST_BLOCKS), embedding.MOST_BLOCKS)
        spectrum = embedding.from_products(gram_times, n, k, blocks, tolerance)
    if not spectrum.converged:
        progress.warn(
            f"The singular vectors had not settled after {embedding.MOST_PASSES} passes: the last "
            "one used hardly differs in strength from the next. Try a smaller K."
        )
    return spectrum
