"""Messages and progress: a bar on a terminal or in a notebook, plain lines in a job log."""

from __future__ import annotations

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Advance = Callable[[], None]


class Progress:
    """Shows nothing."""

    def say(self, message: str) -> None:
        pass

    def explain_wait(self, message: str) -> None:
        """Like `say`, but also shown in a notebook."""
        self.say(message)

    @contextmanager
    def bar(self, label: str, total: int | None) -> Iterator[Advance]:
        """Yields a function to call after each of `total` steps."""
        yield lambda: None


class _Counter:
    """Shows a count at most every `interval` seconds."""

    def __init__(
        self, total: int | None, interval: float, show: Callable[[_Counter], None]
    ) -> None:
        self.done, self.total, self._interval, self._show = 0, total, interval, show
        self._start = self._shown = time.monotonic()

    def __call__(self) -> None:
        self.done += 1
        if time.monotonic() - self._shown >= self._interval:
            self._shown = time.monotonic()
            self._show(self)

    def __str__(self) -> str:
        of = f" of {self.total:,}" if self.total else ""
        return f"{self.done:,}{of} done, {time.monotonic() - self._start:.1f} s"


class StderrProgress(Progress):
    def say(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def bar(self, label: str, total: int | None) -> AbstractContextManager[Advance]:  # type: ignore[override]
        return (self._drawn if sys.stderr.isatty() else self._logged)(label, total)

    @contextmanager
    def _logged(self, label: str, total: int | None) -> Iterator[Advance]:
        self.say(f"{label} ...")
        counter = _Counter(total, 10, lambda count: self.say(f"{label}: {count}"))
        yield counter
        if counter.done:
            self.say(f"{label}: {counter}")

    @contextmanager
    def _drawn(self, label: str, total: int | None) -> Iterator[Advance]:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description:<26}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(*columns, console=Console(stderr=True)) as display:
            task = display.add_task(label, total=total)
            yield lambda: display.advance(task)
            display.update(task, total=1, completed=1)


class NotebookProgress(Progress):
    """One line of plain HTML, which needs neither widgets nor the dashboard."""

    def __init__(self) -> None:
        self._handle = None

    def explain_wait(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def _display(self, label: str, value: str, text: str) -> None:
        from IPython.display import display

        line = f"<progress {value}></progress> {html.escape(label)}: {html.escape(text)}"
        content = {"text/html": line, "text/plain": f"{label}: {text}"}
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    @contextmanager
    def bar(self, label: str, total: int | None) -> Iterator[Advance]:
        def show(count: _Counter) -> None:
            self._display(label, f'value="{count.done}" max="{total}"' if total else "", str(count))

        counter = _Counter(total, 0.2, show)
        show(counter)
        yield counter
        self._display(label, 'value="1" max="1"', "done")


def library_progress(verbose: bool | None) -> Progress:
    """By default the library shows progress in a notebook and is silent elsewhere."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel") and verbose is not False:
        return NotebookProgress()
    return StderrProgress() if verbose else Progress()
