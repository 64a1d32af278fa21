"""Fetching the selected genes: into memory if they fit, and otherwise into scratch."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..io.compressed import csc
from ..io.matrix import Block, Reader, load, then
from ..io.tiles import TileSet, write_tile
from ..result import Screening
from ..stats.ks import float_type
from ..stats.normalize import Normalizer
from ..stats.panel import Panel
from . import plan
from .genes import GeneBlocks
from .selected import Panels, Selected

_PANEL_VALUES = 1 << 21
_MOST_PARTS = 16  # each returns a samples x b array on each pass, so they are kept few


@dataclass(frozen=True)
class _Standard:
    """What turns some selected genes' normalised values into a panel."""

    places: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    has_missing: bool

    @classmethod
    def of(cls, screening: Screening, genes: np.ndarray, places: np.ndarray) -> _Standard:
        own = genes[places]
        return cls(places, screening.mean[own], screening.sd[own], screening.missing[own].any())

    def __call__(self, values: Block) -> tuple[np.ndarray, Panel]:
        values = values.astype(np.float64, copy=False)
        return self.places, Panel(values, self.mean, 1 / self.sd, self.has_missing)


def _fetch(block: Block, normalizer: Normalizer) -> Block:
    """A task's own copy of the genes, with no stored zeros."""
    if not isinstance(block, np.ndarray):
        block = block.copy()
        block.eliminate_zeros()
    block = normalizer(block)
    return block.astype(float_type(block.dtype), copy=False)


def _stored_counts(data: GeneBlocks, screening: Screening, genes: np.ndarray) -> np.ndarray:
    if data.matrix.source.is_sparse:
        return screening.nonzero[genes] + screening.missing[genes]
    return np.full(genes.size, data.matrix.shape[0])


def selected_bytes(data: GeneBlocks, screening: Screening, genes: np.ndarray) -> int:
    """What these genes take up in memory as panels."""
    entry = 12 if data.matrix.source.is_sparse else 8
    return int(
        entry * _stored_counts(data, screening, genes).sum() + 5 * screening.missing[genes].sum()
    )


def gather(data: GeneBlocks, screening: Screening, genes: np.ndarray) -> Selected:
    """The ascending `genes`, in memory."""
    n, is_sparse = data.matrix.shape[0], data.matrix.source.is_sparse
    # Panels take the genes by score, so sums depend on neither gene order nor chunking.
    order = np.lexsort((screening.sd[genes], screening.mean[genes], -screening.ks[genes].round(9)))
    before = np.append(0, np.cumsum(_stored_counts(data, screening, genes[order])))
    target = max(_PANEL_VALUES, before[-1] / _MOST_PARTS)
    spans = plan.cut(np.arange(genes.size + 1), before, target)

    values = [np.empty(before[s.stop] - before[s.start]) for s in spans]
    rows = [np.empty(v.size if is_sparse else 0, np.int32) for v in values]
    slots = {
        int(genes[order[at]]): (k, slice(*(before[at : at + 2] - before[span.start])))
        for k, span in enumerate(spans)
        for at in range(span.start, span.stop)
    }

    def put(group: np.ndarray, block: Block) -> None:
        for column, gene in enumerate(group.tolist()):
            k, slot = slots[gene]
            if is_sparse:
                own = slice(*block.indptr[column : column + 2])
                values[k][slot], rows[k][slot] = block.data[own], block.indices[own]
            else:
                values[k][slot] = block[:, column]

    work = partial(_fetch, normalizer=data.normalizer)
    at_hand = np.isin(genes, list(data.kept))
    for gene in genes[at_hand]:
        put(np.array([gene]), work(data.kept[gene][:, None]))
    data.kept.clear()
    groups = data.split(genes[~at_hand])
    jobs = [data.job(work, group) for group in groups]
    label = "Gathering selected genes"
    data.run("gather-genes", label, jobs, lambda i, block: put(groups[i], block), bulky=True)

    parts: list[Reader] = []
    for k, span in enumerate(spans):
        indptr = before[span.start : span.stop + 1] - before[span.start]
        block = csc(values[k], rows[k], indptr, n) if is_sparse else values[k].reshape(-1, n).T
        parts.append(partial(list, [_Standard.of(screening, genes, order[span])(block)]))
    return Selected((n, genes.size), parts, data.runtime, in_memory=True)


def _set_aside(block: Block, normalizer: Normalizer, path: Path, left: int) -> Any:
    return write_tile(_fetch(block, normalizer), path, 0, left)


def _read_panels(readers: list[tuple[Reader, _Standard]]) -> Panels:
    return (standard(load(reader)) for reader, standard in readers)


def _fetch_panel(block: Block, normalizer: Normalizer, standard: _Standard) -> Panels:
    return [standard(_fetch(load(block), normalizer).copy())]


def spread(
    data: GeneBlocks, screening: Screening, genes: np.ndarray, use_scratch: bool
) -> Selected:
    """The ascending `genes`, left for the workers to read on each pass."""
    runtime, n = data.runtime, data.matrix.shape[0]
    data.kept.clear()
    groups = data.split(genes)
    starts = np.cumsum([0] + [group.size for group in groups])

    def standard(span: slice) -> _Standard:
        return _Standard.of(screening, genes, np.arange(span.start, span.stop))

    if not use_scratch:
        parts = [
            then(
                data.source.columns_reader(group),
                partial(
                    _fetch_panel,
                    normalizer=data.normalizer,
                    standard=standard(slice(start, start + group.size)),
                ),
            )
            for group, start in zip(groups, starts, strict=False)
        ]
        return Selected((n, genes.size), parts, runtime, in_memory=False)

    work = partial(_set_aside, normalizer=data.normalizer)
    jobs = [
        data.job(partial(work, path=runtime.scratch.new_file(), left=int(start)), group)
        for group, start in zip(groups, starts, strict=False)
    ]
    written = TileSet()
    data.run("set-genes-aside", "Copying selected genes", jobs, lambda _, tile: written.add(tile))
    source = written.source((n, genes.size))
    # A product costs a few samples x b arrays, so a panel should be well larger than one.
    target = min(max(4 * _PANEL_VALUES, 256 * n), runtime.budget.block_task // (2 * plan.COPIES))
    spans = plan.cut(source.edges(1), source.bytes_before(1), target)
    readers = [(source.reader(slice(0, n), span), standard(span)) for span in spans]
    size = math.ceil(len(readers) / (2 * runtime.budget.slots))
    parts = [partial(_read_panels, readers[i : i + size]) for i in range(0, len(readers), size)]
    return Selected((n, genes.size), parts, runtime, in_memory=False)
