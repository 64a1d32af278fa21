"""How a memory budget is shared between the interpreters, the tasks and the client's arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

from ...errors import InputError, size_text

MAIN_PROCESS = 450_000_000  # Python with our libraries loaded and the kernel compiled
WORKER_PROCESS = 330_000_000
_PER_NAME = 300  # bytes for each sample and gene: its name and its entries in the result
SMALLEST_TASK = 32_000_000
_LARGEST_TASK = 2_000_000_000


def parse_memory(memory: str | float) -> int:
    from dask.utils import parse_bytes

    try:
        value = float(memory) if isinstance(memory, Real) else parse_bytes(str(memory))
    except ValueError:
        value = 0
    if not 0 < value < math.inf or (isinstance(memory, str) and not any(map(str.isdigit, memory))):
        raise InputError(f"memory (--memory) must be a size such as 2GB or 800MB, not {memory!r}.")
    return int(value)


def remote_task_bytes(worker_limit: int, threads: int) -> int:
    """What a task may hold on a worker of someone else's cluster."""
    return max(worker_limit - WORKER_PROCESS, worker_limit // 4) // (2 * threads)


@dataclass(frozen=True)
class Need:
    """The bytes that a step holds. `a + b` is for steps that overlap, `a | b` for steps in turn."""

    task: int = 0  # in each task
    client: int = 0

    def __add__(self, other: Need) -> Need:
        return Need(self.task + other.task, self.client + other.client)

    def __or__(self, other: Need) -> Need:
        return Need(max(self.task, other.task), max(self.client, other.client))


Needs: TypeAlias = Need | Callable[["Budget"], Need]  # a plan may change with the budget


@dataclass(frozen=True)
class Budget:
    """What is left after the interpreters goes half to the tasks and half to the client."""

    total: int  # for this process and the workers that it started
    slots: int  # tasks that run at once
    local_workers: int = 0
    remote_task: int | None = None  # on someone else's cluster, where tasks cost us nothing
    names: int = 0
    ceiling: int | None = None  # what no --memory can raise the total above
    most_slots: int = 0  # before a tight budget lowered them
    too_small: int | None = None  # the user's total, while the input is read to find the need

    def with_names(self, names: int) -> Budget:
        return replace(self, names=names)

    @property
    def all_slots(self) -> int:
        return self.most_slots or self.slots

    @property
    def _fixed(self) -> int:
        return MAIN_PROCESS + self.local_workers * WORKER_PROCESS + self.names * _PER_NAME

    @property
    def task_bytes(self) -> int:
        """The bytes that one task may hold."""
        if self.remote_task is not None:
            return self.remote_task
        return (self.total - self._fixed) // (2 * self.slots)

    @property
    def block_task_bytes(self) -> int:
        """What a task on a block is planned to hold; larger blocks would gain nothing."""
        return min(self.task_bytes, _LARGEST_TASK)

    @property
    def client_bytes(self) -> int:
        """The bytes that the client may hold."""
        return (self.total - self._fixed) // 2

    def holds(self, need: Need) -> bool:
        return need.task <= self.task_bytes and need.client <= self.client_bytes

    def total_for(self, need: Need, slots: int) -> int:
        """The smallest budget that meets a need, rounded up to what a user would type."""
        tasks = 0 if self.remote_task is not None else max(need.task, SMALLEST_TASK) * slots
        needed = self._fixed + 2 * max(tasks, need.client)
        unit = 10 ** (int(math.log10(needed)) - 1)
        return math.ceil(needed / unit) * unit

    def _for(self, needs: Needs, flexible: bool) -> tuple[Budget, Need]:
        """This budget, with fewer slots if they are `flexible` and that helps; and the need."""
        need = (needs(self) if callable(needs) else needs) | Need(task=SMALLEST_TASK)
        slots = max(1, min(self.slots, self.client_bytes // need.task)) if flexible else self.slots
        return replace(self, slots=slots, most_slots=self.all_slots), need

    def enough_for(self, needs: Needs, flexible: bool) -> int:
        """A total that a new run would not refuse, though it may plan otherwise with more."""
        trial = self
        while True:
            fitted, need = trial._for(needs, flexible)
            total = fitted.total_for(need, 1 if flexible else fitted.slots)
            if trial is not self and total <= trial.total:
                return trial.total
            trial = replace(self, total=total, slots=fitted.most_slots)

    def can_fit(self, needs: Needs, flexible: bool) -> bool:
        """Whether the total is enough. What someone else's workers allow is another matter."""
        fitted, need = self._for(needs, flexible)
        return fitted.holds(need if self.remote_task is None else Need(client=need.client))

    def fitted(
        self,
        needs: Needs,
        purpose: str,
        flexible: bool,
        advice: str = "",
        most: Needs | None = None,
    ) -> Budget:
        """This budget, with fewer slots if they are `flexible` and that helps; or an error.

        `most` is what the need may grow to once the genes are selected.
        """
        fitted, need = self._for(needs, flexible)
        task = need.task
        if self.remote_task is not None and task > self.remote_task:
            raise InputError(
                f"{purpose} needs {size_text(task)} for each task, and the workers allow "
                f"{size_text(max(self.remote_task, 0))}. Give them more memory or fewer threads "
                f"each, and raise --memory if you set it. {advice}".strip()
            )
        if self.too_small or not fitted.holds(need):
            raise InputError(
                f"{purpose} does not fit in a memory budget of "
                f"{size_text(self.too_small or self.total)}. "
                f"{self._fix(needs, most or needs, flexible)} {advice}".strip()
            )
        return fitted

    def _fix(self, needs: Needs, most: Needs, flexible: bool) -> str:
        least = max(self.enough_for(needs, flexible), self.total)
        if self.ceiling and least > self.ceiling:
            return (
                f"The client needs {size_text(least)} and can get {size_text(self.ceiling)} "
                "here, so run it with more memory."
            )
        enough = max(self.enough_for(most, flexible), least)
        fewer = " or start fewer workers" if self.local_workers > 1 else ""
        fix = f"Give it --memory {size_text(enough)}{fewer}."
        if enough > least:
            fix += f" That holds any selection of genes; {size_text(least)} may do for a small one."
        return fix
