"""What a run needs from its budget, and so where the selected genes go."""

from __future__ import annotations

import numpy as np

from ..io.matrix import Matrix
from ..io.scratch import free_space
from ..options import Options
from ..result import Screening
from ..stats import views
from . import plan, svd
from .gather import gather, selected_bytes, spread
from .genes import GeneBlocks
from .runtime import Runtime
from .selected import Selected

_USE_PCA = "Or use --method pca, which works out of core."


def _consensus_bytes(n: int, kept: int, runtime: Runtime) -> int:
    fitted, threads = min(n, views.MOST_SAMPLES), min(runtime.threads, views.AT_ONCE)
    held = 4 * fitted * kept + threads * 12 * fitted * max(fitted, 2000)
    held += 4 * 24 * views.COMPONENTS * (kept + fitted) * 2  # the views, and the members again
    return held + (n > fitted) * 8 * n * views.COMPONENTS * (2 * runtime.budget.slots + 4)


def _clustering_bytes(n: int, kept: int, options: Options, runtime: Runtime) -> int:
    """What the client holds for step 5, apart from panels."""
    held = svd.solver_bytes(n, options.components(n))
    if options.method == "consensus":
        return max(held, _consensus_bytes(n, kept, runtime))
    if options.method != "pca":
        held += 3 * 8 * n * kept  # W as panels, as one array, and the library's copy
    if options.method == "hierarchical":
        held += 8 * n * n  # the distances, and the copy that linkage works on
    return held


def needs(matrix: Matrix, runtime: Runtime, options: Options | None) -> tuple[int, int]:
    """The least that a task and the client must hold, as far as is known before screening."""
    n, p = matrix.shape
    task = plan.smallest_task(matrix.source, runtime.budget)
    if options is None:
        return task, 0
    kept = p if options.n_features == "all" else min(p, int(options.n_features or 0))
    width = views.COMPONENTS if options.method == "consensus" else options.components(n)
    return max(task, svd.task_bytes(n, width)), _clustering_bytes(n, kept, options, runtime)


def check_budget(matrix: Matrix, runtime: Runtime, options: Options | None = None) -> None:
    """Refuse a budget that cannot work. Without options, only for reading the genes."""
    n, p = matrix.shape
    runtime.budget = runtime.budget.with_names(n + p)
    task, held = needs(matrix, runtime, options)
    purpose = f"A matrix of {n:,} samples x {p:,} genes ({matrix.source.layout})"
    if options is None or options.method == "pca":
        runtime.need(purpose, task=task, held=held)
    else:
        purpose += f" with --method {options.method}"
        more = "" if options.n_features else "The selected genes may add to that. "
        runtime.need(purpose, task=task, held=held, instead=more + _USE_PCA)


def fetch_selected(
    data: GeneBlocks, screening: Screening, selected: np.ndarray, options: Options
) -> tuple[Selected, int]:
    """W, and the bytes that the client has left for the solver."""
    runtime, n = data.runtime, data.matrix.shape[0]
    genes = np.flatnonzero(selected)
    held = _clustering_bytes(n, genes.size, options, runtime)
    size = selected_bytes(data, screening, genes)
    if options.method != "pca":
        purpose = f"--method {options.method} on {n:,} samples x {genes.size:,} selected genes"
        runtime.need(purpose, held=held, instead=_USE_PCA)
    if options.method in ("pca", "consensus") and size + held > runtime.budget.held:
        runtime.progress.say(
            "The selected genes do not fit in memory, so tasks make the SVD's passes."
        )
        scratch = runtime.scratch
        use_scratch = size < free_space(scratch.parent) and not runtime.blind_worker(scratch.folder)
        return spread(data, screening, genes, use_scratch), runtime.budget.held
    return gather(data, screening, genes), runtime.budget.held - size
