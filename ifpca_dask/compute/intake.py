"""Opening an input for a run, and saying what was read."""

from __future__ import annotations

from typing import Any

from ..errors import InputError, some
from ..io.inputs import open_matrix
from ..io.matrix import Matrix
from ..stats.null import FEWEST_SAMPLES
from .runtime import Runtime


def take_in(data: Any, runtime: Runtime, fewest_samples: int = FEWEST_SAMPLES) -> Matrix:
    progress = runtime.progress
    with progress.timed("read"):
        matrix = open_matrix(data)
    n, p = matrix.shape
    progress.say(f"{n} samples x {p} genes")
    progress.say(f"  samples: {some(matrix.samples)}\n  genes: {some(matrix.genes)}")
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
            f"{fewest_samples} are needed. Check that samples and genes are the right way round."
        )
    return matrix
