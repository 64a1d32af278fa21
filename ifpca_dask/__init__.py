"""Out-of-core IF-PCA: find the subtypes in a large expression cohort."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import IFPCAWarning, InputError
    from .estimator import IFPCA, KSSelector, ks_scores

__version__ = "0.1.0"
__all__ = ["IFPCA", "IFPCAWarning", "InputError", "KSSelector", "ks_scores"]

_SUBMODULES = ("simulate",)


def __getattr__(name: str) -> Any:
    # Loaded on first use: the command line and the workers should not pay for scikit-learn.
    if name in _SUBMODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in __all__:
        home = ".errors" if name in ("IFPCAWarning", "InputError") else ".estimator"
        return getattr(importlib.import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
