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
    gaps: np.ndarray  # for each sample, the share of the genes that it lacks
    squares: np.ndarray  # and their mean square, which is about 1 in training


def _product(
    normalizer: Normalizer,
    checked: bool,
    mean: np.ndarray,
    sd: np.ndarray,
    right: np.ndarray,
    block: Block,
) -> np.ndarray:
    refuse(block, np.isinf(stored_values(block)), "infinite")
    values = normalizer(block).astype(np.float64, copy=True)
    panel = Panel(values, mean, 1 / sd, has_missing=True)
    if not checked:
        return panel.combine(right)
    squares = panel.shifted_squares(np.zeros(mean.size, int))
    return np.column_stack([panel.combine(right), panel.gaps(), squares])


def _total(data: GeneBlocks, genes: np.ndarray, checked: bool, *by_gene: np.ndarray) -> np.ndarray:
    total, jobs = np.zeros((data.matrix.shape[0], by_gene[-1].shape[1] + 2 * checked)), []
    for group in data.split(genes):
        own = (values[np.searchsorted(genes, group)] for values in by_gene)
        jobs.append(data.job(partial(_product, data.normalizer, checked, *own), group))
    with data.explaining(), data.runtime.progress.bar("Projecting samples", len(jobs)) as advance:
        for part in data.runtime.in_order("project-samples", jobs):
            total += part
            advance()
    return total


def product(
    data: GeneBlocks, genes: np.ndarray, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """The last three arguments have a row for each of the ascending `genes`."""
    used = right.any(axis=1)
    return _total(data, genes[used], False, mean[used], sd[used], right[used])


def checked_product(
    data: GeneBlocks, genes: np.ndarray, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> Product:
    """The same, with what shows whether the samples are like those of the training."""
    total = _total(data, genes, True, mean, sd, right)
    gaps, squares = total[:, -2:].T / max(genes.size, 1)
    return Product(total[:, :-2], gaps, squares)
