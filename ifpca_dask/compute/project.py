"""New samples, normalised and standardised as the training samples were, times a matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..io.matrix import Block
from ..stats import normalize
from ..stats.panel import Panel
from .genes import GeneBlocks

Terms = Callable[[Block, Panel, np.ndarray], list[np.ndarray]]  # from a block, its W, and `right`


class Product(NamedTuple):
    values: np.ndarray
    gaps: np.ndarray  # for each sample, the share of the genes that it lacks
    squares: np.ndarray  # and their mean square, which is about 1 in training
    signs: np.ndarray  # see count_signs


def _plain(_: Block, panel: Panel, right: np.ndarray) -> list[np.ndarray]:
    return [panel.combine(right)]


def _checked(block: Block, panel: Panel, right: np.ndarray) -> list[np.ndarray]:
    squares = panel.shifted_squares(np.zeros(len(right), int))
    signs = normalize.count_signs(normalize.spread_of_values(block))
    return [panel.combine(right), panel.gaps(), squares, signs]


def _on_block(
    terms: Terms, normalizer: normalize.Normalizer, by_gene: list[np.ndarray], block: Block
) -> list[np.ndarray]:
    mean, sd, right = by_gene
    normalize.refuse(block, np.isinf(normalize.stored_values(block)), "infinite")
    values = normalizer(block).astype(np.float64, copy=True)
    return terms(block, Panel(values, mean, 1 / sd, has_missing=True), right)


def _totals(
    terms: Terms, data: GeneBlocks, genes: np.ndarray, *by_gene: np.ndarray
) -> list[np.ndarray]:
    jobs = []
    totals: list[np.ndarray] = []
    for group in data.split(genes):
        own = [values[np.searchsorted(genes, group)] for values in by_gene]
        jobs.append(data.job(partial(_on_block, terms, data.normalizer, own), group))
    with data.explaining(), data.runtime.progress.bar("Projecting samples", len(jobs)) as advance:
        for parts in data.runtime.in_order("project-samples", jobs):
            totals = totals or [np.zeros(part.shape) for part in parts]
            for total, part in zip(totals, parts, strict=True):
                total += part
            advance()
    return totals


def product(
    data: GeneBlocks, genes: np.ndarray, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """The last three arguments have a row for each of the ascending `genes`."""
    used = right.any(axis=1)
    if not used.any():
        return np.zeros((data.matrix.shape[0], right.shape[1]))
    return _totals(_plain, data, genes[used], mean[used], sd[used], right[used])[0]


def checked_product(
    data: GeneBlocks, genes: np.ndarray, mean: np.ndarray, sd: np.ndarray, right: np.ndarray
) -> Product:
    """The same, with what shows whether the samples are like those of the training."""
    values, gaps, squares, signs = _totals(_checked, data, genes, mean, sd, right)
    return Product(values, gaps / genes.size, squares / genes.size, signs)
