"""A folder for temporary data, made on first use and removed at the end."""

from __future__ import annotations

import itertools
import os
import shutil
import tempfile
import uuid
from pathlib import Path

from ...errors import InputError, size_text

_REMOVALS = 20


def remove_folder(folder: Path) -> None:
    """A cluster's tasks outlive a run that failed or was killed, and may add a file meanwhile."""
    for _ in range(_REMOVALS):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.exists(folder):
            return


def free_space(path: Path) -> int:
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    return shutil.disk_usage(existing).free


def check_space(path: Path, needed: int, purpose: str, fix: str) -> None:
    free = free_space(path)
    if needed > free:
        raise InputError(
            f"{purpose} needs {size_text(needed)} of disk in {path}, and {size_text(free)} is "
            f"free. {fix}"
        )


class Scratch:
    """With a `name`, the folder is the same on each run, which clears what a killed one left."""

    def __init__(self, parent: str | os.PathLike | None = None, name: str | None = None) -> None:
        self.parent = Path(parent or tempfile.gettempdir()).expanduser().absolute()
        self._folder: Path | None = None
        self._named = self.parent / name if name else None
        self._counter = itertools.count()
        self._run = uuid.uuid4().hex[:12]  # so that a killed run's task replaces no file of ours
        if self._named:
            remove_folder(self._named)

    @property
    def folder(self) -> Path:
        if self._folder is None:
            try:
                self.parent.mkdir(parents=True, exist_ok=True)
                if self._named:
                    self._named.mkdir(mode=0o700)
                self._folder = self._named or Path(tempfile.mkdtemp("", "ifpca-", self.parent))
            except OSError as error:
                raise InputError(
                    f"Cannot make a scratch folder in {self.parent}: {error.strerror}. "
                    "Name a writable folder with --scratch."
                ) from None
        return self._folder

    @property
    def in_use(self) -> bool:
        return self._folder is not None

    def new_file(self) -> Path:
        return self.folder / f"{self._run}-{next(self._counter)}.tile"

    def reserve(self, n_bytes: int, purpose: str) -> None:
        fix = "Use --scratch to name a folder with more free space."
        check_space(self.parent, n_bytes, purpose, fix)

    def close(self) -> None:
        if self._folder:
            remove_folder(self._folder)
