"""Known labels for the samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import InputError, some
from .matrix import Matrix, as_text


def read_labels(name: str, matrix: Matrix, warn: Callable[[str], None]) -> np.ndarray:
    """A label for each sample, as text; "" where there is none."""
    if name not in matrix.obs:
        raise InputError(f"{name!r} is not a column of obs, which has: {some(matrix.obs, 20)}.")
    return as_text(["" if v is None or v != v else v for v in matrix.obs[name].tolist()])
