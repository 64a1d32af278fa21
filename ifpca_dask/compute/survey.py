"""What an input holds and what a run on it would cost, without running."""

from __future__ import annotations

import numpy as np

from ..errors import first_and_last, size_text, some
from ..io.matrix import Block, Matrix
from ..options import Options
from ..stats import normalize
from . import plan
from .runtime import Runtime
from .sizing import needs

_SURVEYED_BYTES = 1 << 30  # of a larger input, evenly spaced blocks are read


def _tally(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Counts of all, non-zero, missing and infinite values; the range; and count_signs."""
    values, size = normalize.stored_values(block), block.shape[0] * block.shape[1]
    finite = values[np.isfinite(values)]
    ends = [finite.min(), finite.max()] if finite.size else []
    missing = np.isnan(values).sum()
    counts = size, np.count_nonzero(values) - missing, missing, values.size - finite.size - missing
    unlisted = [0] * (values.size < size)
    signs = normalize.count_signs(normalize.spread_of_values(block))
    return np.array(counts), np.array(ends + unlisted, float), signs


def _values(matrix: Matrix, runtime: Runtime) -> dict[str, str]:
    source, n = matrix.source, matrix.shape[0]
    if plan.needs_relayout(source, runtime.budget):
        places = plan.tiles(source, runtime.budget)
    else:
        places = [(slice(0, n), block) for block in plan.column_blocks(source, runtime.budget)]
    step = 1 + source.nbytes // _SURVEYED_BYTES
    found: list[tuple[np.ndarray, ...]] = []
    jobs = [(_tally, source.reader(*place)) for place in places[::step]]
    runtime.each("survey", jobs, lambda _, tally: found.append(tally), bulky=source.in_memory)
    counts, ends, signs = zip(*found, strict=True)
    size, nonzero, missing, infinite = np.sum(counts, axis=0)
    extremes = np.concatenate(ends)
    span = f"{extremes.min():.6g} to {extremes.max():.6g}" if extremes.size else "none"
    if normalize.looks_like_counts(np.sum(signs, axis=0), extremes.max(initial=0)):
        span += "; they look like raw counts (--normalize counts)"
    part = f" (from {size / n / matrix.shape[1]:.0%} of the values)" if step > 1 else ""
    return {
        "value range": f"{span}{part}",
        "sparsity": f"{nonzero / size:.1%} non-zero{part}",
        "unusable": f"{missing:,} values missing, {infinite:,} infinite{part}",
    }


def survey(matrix: Matrix, runtime: Runtime) -> dict[str, str]:
    (n, p), source = matrix.shape, matrix.source
    budget = runtime.budget = runtime.budget.with_names(n + p)
    task, held = needs(matrix, runtime, Options())
    runtime.need("Looking at the values", task=plan.smallest_task(source, budget))
    reads = f"{size_text(source.nbytes)} of values once, then the selected genes again"
    if plan.needs_relayout(source, budget):
        reads += f"; first it lays them out by genes, in {size_text(source.nbytes)} of --scratch"
    entry = 1.5 if source.is_sparse else 8 / max(4, source.dtype.itemsize)
    half = int(source.nbytes * entry) // (1 if source.is_sparse else 2)
    least, roomy = (size_text(budget.total_for(task, held + w, 1)) for w in (0, half))
    return {
        "shape": f"{n} samples x {p} genes",
        "orientation": f"genes in {matrix.genes_in}",
        "samples": first_and_last(matrix.samples),
        "genes": first_and_last(matrix.genes),
        "obs columns": some(matrix.obs, 20) or "none",
        "chunking": f"{source.dtype.name}, {source.layout}",
        **_values(matrix, runtime),
        "a run reads": reads,
        "memory": f"at least {least}; with {roomy} any selection that HC makes stays in memory",
    }
