"""New samples, normalised and standardised as the training samples were, times a matrix."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..io.matrix import Block
from ..stats.normalize import Normalizer, refuse, stored_values
from ..stats.panel import Panel
from .genes import GeneBlocks


class Product(NamedTuple):
    values: np.ndarray
    gaps: np.ndarray  # for each sample, the share of the genes used that it lacks
    squares: np.ndarray  # and their mean square, which is about 1 in training


def _product(
    block: Block, normalizer: Normalizer, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> np.ndarray:
    refuse(block, np.isinf(stored_values(block)), "infinite")
    values = normalizer(block).astype(np.float64, copy=True)
    panel = Panel(values, mean, 1 / sd, has_missing=True)
    squares = panel.shifted_squares(np.zeros(mean.size, int))
    return np.column_stack([panel.combine(right), panel.gaps(), squares])


def product(
    data: GeneBlocks, genes: np.ndarray, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> Product:
    """The last three arguments have a row for each of the ascending `genes`."""
    total, jobs = np.zeros((data.matrix.shape[0], right.shape[1] + 2)), []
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
    gaps, squares = total[:, -2:].T / max(right.any(axis=1).sum(), 1)
    return Product(total[:, :-2], gaps, squares)
