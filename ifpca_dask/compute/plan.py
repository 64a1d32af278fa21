"""Cutting a matrix into blocks that follow its chunks and fit the budget."""

from __future__ import annotations

import math

import numpy as np

from ..io.matrix import Source
from ..io.tiles import TileSource
from .budget import Budget

COPIES = 4  # of a block, at worst: compressed, decoded, assembled, and the part being worked on
_BLOCK_BYTES = 64 << 20  # large enough to hide a task's overhead
_SMALLEST_BLOCK = 1 << 20
_WIDEST_STRIP = 256 << 20  # past this, blocks of whole columns are too few to share out
_TILE_BYTES = 256 << 20
_SPARSE_TILE_BYTES = 12 << 20
_READ_BYTES = 256 << 10  # a read from a tile should be worth its seek


def cut(edges: np.ndarray, bytes_before: np.ndarray, target: float) -> list[slice]:
    """Ranges between edges, each of at most `target` bytes or else a single step."""
    ranges, at = [], 0
    while at < edges.size - 1:
        reach = np.searchsorted(bytes_before, bytes_before[at] + target, side="right") - 1
        reach = max(reach, at + 1)
        ranges.append(slice(int(edges[at]), int(edges[reach])))
        at = reach
    return ranges


def _largest_step(source: Source, axis: int) -> int:
    return int(np.diff(source.bytes_before(axis)).max())


def _largest_chunk(source: Source) -> int:
    widest = np.diff(source.edges(1)).max() / source.shape[1]
    return math.ceil(_largest_step(source, 0) * widest)


def _room(source: Source, budget: Budget) -> int:
    return (budget.block_task - source.overhead) // COPIES


def needs_relayout(source: Source, budget: Budget) -> bool:
    """Whether whole genes can only be had by reading far more than a block."""
    several_tall = source.edges(0).size > 2 and source.edges(1).size <= source.shape[1]
    return several_tall and _largest_step(source, 1) > min(_room(source, budget), _WIDEST_STRIP)


def smallest_task(source: Source, budget: Budget) -> int:
    """The bytes that a task on the smallest possible block holds."""
    if needs_relayout(source, budget):
        smallest = max(_largest_chunk(source), 12 * source.shape[0])
    else:
        smallest = _largest_step(source, 1)
    return COPIES * smallest + source.overhead + 64 * source.shape[0]  # and the kernel's arrays


def block_bytes(source: Source, budget: Budget) -> int:
    wanted = _BLOCK_BYTES
    if isinstance(source, TileSource):
        wanted = max(wanted, _READ_BYTES * len({tile.rows.start for tile in source.tiles}))
    shared_out = max(_SMALLEST_BLOCK, source.nbytes // (4 * budget.slots))
    return min(max(wanted, source.overhead), _room(source, budget), shared_out)


def column_blocks(source: Source, budget: Budget) -> list[slice]:
    return cut(source.edges(1), source.bytes_before(1), block_bytes(source, budget))


def tiles(source: Source, budget: Budget) -> list[tuple[slice, slice]]:
    """Rectangles of whole chunks that cover the matrix, as tall as the budget allows."""
    n, p = source.shape
    target = min(_room(source, budget), _TILE_BYTES, source.nbytes // (2 * budget.slots))
    if source.is_sparse:  # turning CSR into CSC is several times faster within the cache
        target = min(target, max(_SPARSE_TILE_BYTES, source.nbytes // 200))
    edges = source.edges(1)
    narrowest = np.diff(edges).max() / p
    rectangles = []
    for rows in cut(source.edges(0), source.bytes_before(0) * narrowest, target):
        band = source.nbytes * (rows.stop - rows.start) / n
        rectangles += [(rows, columns) for columns in cut(edges, edges * (band / p), target)]
    return rectangles
