"""New samples, normalised and standardised as the training samples were, times a matrix."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..io.matrix import Block
from ..stats.normalize import Normalizer, refuse, stored_values
from ..stats.panel import Panel
from .genes import GeneBlocks


def _product(
    block: Block, normalizer: Normalizer, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> np.ndarray:
    refuse(block, np.isinf(stored_values(block)), "infinite")
    values = normalizer(block).astype(np.float64, copy=True)
    return Panel(values, mean, 1 / sd, has_missing=True).combine(right)


def product(
    data: GeneBlocks, genes: np.ndarray, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """The last three arguments have a row for each of the ascending `genes`."""
    total, jobs = np.zeros((data.matrix.shape[0], right.shape[1])), []
    for group in data.split(genes[right.any(axis=1)]):
        at = np.searchsorted(genes, group)
        work = partial(
            _product, normalizer=data.normalizer, mean=mean[at], sd=sd[at], right=right[at]
        )
        jobs.append(data.job(work, group))
    with data.explaining(), data.runtime.progress.bar("Projecting samples", len(jobs)) as advance:
        for part in data.runtime.in_order("project-samples", jobs):
            total += part
            advance()
    return total
