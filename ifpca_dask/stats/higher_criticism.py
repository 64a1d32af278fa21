"""Step 4: how many genes to keep."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .calibration import calibrate
from .null import Null

TIE = 1e-9
FEWEST_GENES = 20  # with fewer, log(p)/p exceeds 0.15 and rules out nearly every candidate


class Criticism(NamedTuple):
    """Steps 3 and 4 for the usable genes, in their given order."""

    calibration: str
    adjusted: np.ndarray
    p_value: np.ndarray
    hc: np.ndarray
    rank: int  # HC's choice, or p/2 where no rank qualifies


def hc_curve(ascending: np.ndarray, n: int) -> np.ndarray:
    """HC_j for ascending p-values."""
    p = ascending.size
    share = np.arange(1, p + 1) / p
    excess = share - ascending
    return math.sqrt(p) * excess / np.sqrt(np.maximum(math.sqrt(n) * excess, 0) + share)


def criticise(scores: np.ndarray, n: int, calibration: str) -> Criticism:
    """Calibrate the scores and find the rank at which Higher Criticism peaks."""
    p = scores.size
    if calibration == "auto":
        by_mean = criticise(scores, n, "mean")
        runs_to_limit = p >= FEWEST_GENES and by_mean.rank >= 0.98 * (p // 2)
        return criticise(scores, n, "median") if runs_to_limit else by_mean

    null = Null(n)
    adjusted = calibrate(scores, null, calibration)
    p_value = null.survival(adjusted)
    order = np.argsort(-scores)
    curve = hc_curve(p_value[order], n)
    allowed = p_value[order][: p // 2] > math.log(p) / p
    count = p // 2
    if allowed.any():
        count = 1 + int(np.argmax(np.where(allowed, curve[: p // 2], -np.inf)))
    last_of_tie = np.searchsorted(-scores[order], -scores, side="right") - 1
    return Criticism(calibration, adjusted, p_value, curve[last_of_tie], count)


def top_genes(scores: np.ndarray, count: int) -> np.ndarray:
    """A mask of the `count` highest scores and of any tied with the last of them."""
    return scores >= np.sort(scores)[-count] - TIE
