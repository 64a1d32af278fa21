"""The method's options, checked once for the Python interface and the command line alike."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real

from .errors import InputError

METHODS = ("pca", "kmeans", "hierarchical")
CALIBRATIONS = ("auto", "mean", "median", "lower-half", "none")
NORMALIZATIONS = ("counts", "log2")


@dataclass(frozen=True, kw_only=True)
class Options:
    """See IFPCA for their meaning."""

    n_clusters: int = 2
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

        self._need("n_clusters", _whole(self.n_clusters, 2), "a whole number of at least 2")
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
    def components(self) -> int:
        return self.n_components or self.n_clusters - 1


def _whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _one_of(choices: tuple[str, ...]) -> str:
    return "one of " + ", ".join(map(repr, choices))
