"""The method's options, checked once for the Python interface and the command line alike."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from itertools import islice
from numbers import Integral, Real
from typing import Any

from .errors import InputError

METHODS = ("pca", "kmeans", "hierarchical", "consensus")
CALIBRATIONS = ("auto", "mean", "median", "lower-half", "none")
NORMALIZATIONS = ("counts", "log2")
_MOST_AUTO = 10


@dataclass(frozen=True, kw_only=True)
class Options:
    """See IFPCA for their meaning."""

    n_clusters: Any = 2  # K; "auto"; or the candidates, which are kept as a list
    method: str = "pca"
    calibration: str = "auto"
    threshold: float | None = None
    n_features: int | str | None = None
    n_components: int | None = None
    truncate: bool = False
    normalize: str | None = None
    min_detected: float = 0.05
    max_missing: float = 0.2
    random_state: int = 0

    def __post_init__(self) -> None:
        for field in fields(self):  # NumPy scalars, as a grid search passes, become plain
            value = getattr(self, field.name)
            if getattr(value, "shape", None) == ():
                object.__setattr__(self, field.name, value.item())

        object.__setattr__(self, "n_clusters", _cluster_counts(self.n_clusters))
        counts = self.n_clusters if isinstance(self.n_clusters, list) else [self.n_clusters]
        self._need(
            "n_clusters",
            counts == ["auto"] or (bool(counts) and all(_whole(k, 2) for k in counts)),
            "a whole number of at least 2, a range such as 2-8, or 'auto'",
        )
        self._need("method", self.method in METHODS, _one_of(METHODS))
        self._need("calibration", self.calibration in CALIBRATIONS, _one_of(CALIBRATIONS))
        self._need("normalize", self.normalize in (None, *NORMALIZATIONS), _one_of(NORMALIZATIONS))
        self._need("threshold", self.threshold is None or _finite(self.threshold), "a number")
        self._need(
            "n_features",
            self.n_features in (None, "all") or _whole(self.n_features, 1),
            "a positive whole number or 'all'",
        )
        self._need(
            "n_components",
            self.n_components is None or _whole(self.n_components, 1),
            "a positive whole number",
        )
        self._need("truncate", self.truncate in (True, False), "True or False")
        for name in ("min_detected", "max_missing"):
            share = getattr(self, name)
            self._need(name, _finite(share) and 0 <= share <= 1, "a share between 0 and 1")
        self._need(
            "random_state",
            _whole(self.random_state, 0) and self.random_state < 2**32,
            "a whole number from 0 to 2**32 - 1",
        )
        if self.chooses_k and (self.method not in ("pca", "consensus") or self.n_components):
            raise InputError(
                "K can be chosen only for the methods pca and consensus, and without "
                "n_components (--n-components). Give one K, or change those options."
            )
        if self.threshold is not None and self.n_features is not None:
            raise InputError(
                "Both threshold and n_features (--threshold, --n-features) were given, and each "
                "decides the kept genes. Give one of them, or neither."
            )

    def _need(self, name: str, holds: bool, what: str) -> None:
        if not holds:
            flag = "-k" if name == "n_clusters" else "--" + name.replace("_", "-")
            raise InputError(f"{name} ({flag}) must be {what}, but it is {getattr(self, name)!r}.")

    @property
    def chooses_k(self) -> bool:
        return not isinstance(self.n_clusters, int)

    def candidates(self, n: int) -> list[int]:
        """The values of K to consider for n samples."""
        if self.n_clusters == "auto":
            return list(range(2, max(2, min(_MOST_AUTO, n // 4)) + 1))
        return self.n_clusters if self.chooses_k else [self.n_clusters]

    def components(self, n: int) -> int:
        return self.n_components or self.candidates(n)[-1] - 1


def _cluster_counts(given: Any) -> Any:
    """A range in any spelling as an ascending list. A pair stands for the range that it spans."""
    if isinstance(given, str) and (span := re.fullmatch(r"(\d{1,4})(?:-|:|\.\.)(\d{1,4})", given)):
        given = int(span[1]), int(span[2])
    if isinstance(given, str) or not isinstance(given, Iterable):
        return given
    counts = list(islice(given, 10_000))
    if not all(_whole(k, 0) for k in counts):
        return counts
    if isinstance(given, tuple) and len(given) == 2 and given[1] < 10_000:
        return list(range(given[0], given[1] + 1)) or f"{given[0]}-{given[1]}"
    return sorted(set(map(int, counts)))


def _whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _one_of(choices: tuple[str, ...]) -> str:
    return "one of " + ", ".join(map(repr, choices))
