"""Opening an input for a run, and saying what was read."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from ..errors import InputError, first_and_last
from ..io.inputs import open_matrix
from ..io.matrix import Matrix
from ..io.names import name_warnings
from ..io.reading import ReadOptions, Workspace
from ..stats.null import FEWEST_SAMPLES
from .progress import Advance
from .runtime import Runtime

_HELD = 64 << 20  # of an unpacked file; reading holds a few copies


def open_input(data: Any, runtime: Runtime, options: ReadOptions) -> Matrix:
    progress = runtime.progress
    unpacked_before = runtime.scratch.in_use
    hold = max(min(_HELD, runtime.budget.held // 4), 1 << 20)
    with progress.timed("read"), ExitStack() as stack:
        bars: list[Advance] = []

        def advance() -> None:  # most inputs open at once, and need no bar
            if not bars:
                if runtime.budget.held < 0:
                    runtime.need("Reading the input", instead="A large matrix will need more.")
                bars.append(stack.enter_context(progress.bar("Reading the input", None)))
            bars[0]()

        threads = max(1, min(runtime.threads, 8, runtime.budget.held // _HELD))
        matrix = open_matrix(data, options, Workspace(runtime.scratch, hold, threads, advance))
    if matrix.origin and not matrix.source.in_memory:
        if runtime.scratch.in_use and not unpacked_before:
            runtime.must_share_scratch()
        else:
            fix = "Put it on a file system or object store that every worker can read."
            runtime.must_share(matrix.origin, fix)
    matrix.layer = options.layer
    matrix.warnings += name_warnings(matrix)
    return matrix


def take_in(
    data: Any,
    runtime: Runtime,
    options: ReadOptions | None = None,
    fewest_samples: int = FEWEST_SAMPLES,
) -> Matrix:
    progress = runtime.progress
    matrix = open_input(data, runtime, options or ReadOptions())
    n, p = matrix.shape
    progress.say(f"{n} samples x {p} genes, with genes in {matrix.genes_in}")
    progress.say(f"  samples: {first_and_last(matrix.samples)}")
    progress.say(f"  genes: {first_and_last(matrix.genes)}")
    for note in matrix.notes:
        progress.say(f"  {note}")
    for warning in matrix.warnings:
        progress.warn(warning)
    if not p:
        raise InputError(
            f"There are no genes in {matrix.description}: 0 feature(s) (shape={matrix.shape}) "
            "while a minimum of 1 is required. Check that it is the right input."
        )
    if n < fewest_samples:
        raise InputError(
            f"There are too few samples in {matrix.description}: n_samples = {n}, and at least "
            f"{fewest_samples} are needed. Check that samples and genes are the right way round "
            "(--genes-in)."
        )
    return matrix
