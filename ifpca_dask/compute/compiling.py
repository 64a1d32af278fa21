"""Telling the user that Numba is compiling, which would otherwise look like a hang."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

_PACKAGE = __name__.partition(".")[0] + "."
_EVENT = "numba:compile"  # not sent for a kernel that is loaded from the cache

MESSAGE = (
    "Compiling the numerical code for this processor. That takes 5 to 15 s, and later runs skip "
    "it if the result can be kept (NUMBA_CACHE_DIR names a folder for it)."
)


class _FirstCompilation(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell, self._told = tell, False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self._told and module.startswith(_PACKAGE):
            self._told = True
            self._tell()

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def on_first_compilation(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once, if any thread of this process starts to compile one of our kernels."""
    with event.install_listener(_EVENT, _FirstCompilation(tell)):
        yield
