"""Many small runs on worker processes, each with one fault at a random moment. Linux only.

    python benchmarks/soak.py [--runs 210] [--seed 0]

A run must end within a time limit, in the files of an undisturbed run or in an error that names
the fault's cause, and leave no process or scratch file. The exit status is 1 if one does not.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import math
import os
import pickle
import random
import shutil
import sys
import tempfile
import textwrap
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import dask
from measure import heading, machine, row
from soak_faults import FAULTS, Fault
from soak_processes import SETTINGS, fork, load_servers
from soak_runs import JOBS, Ending, Job, Plan, carry_out, complaints, digests, write_inputs

from ifpca_dask.cli import main as command

COLUMNS = ("identical result", "error that names the cause", "failed", "too late")
_MOST_TRIES = 20  # for each run that counts


def ifpca(*words: object) -> None:
    with contextlib.redirect_stderr(io.StringIO()) as said, contextlib.suppress(SystemExit):
        command(list(map(str, words)), standalone_mode=False)
        return
    sys.exit(said.getvalue())


class Soak:
    def __init__(self, folder: Path, seed: int, at_once: int, own_share: float) -> None:
        self.folder, self.seed, self.at_once, self.own_share = folder, seed, at_once, own_share
        self.expected: dict[Job, dict[str, str]] = {}
        self.clocks: dict[tuple[Job, bool], tuple[float, float]] = {}
        self.counts: Counter[tuple[type[Fault], str]] = Counter()
        self.counted: list[tuple[Plan, Ending]] = []

    def prepare(self) -> None:
        """Run each job on threads, which loads all that forks need, and then on workers."""
        dask.config.set(SETTINGS)
        write_inputs(self.folder, ifpca)
        for job in JOBS:
            ifpca(*job.words(self.folder / job.source, self.folder / "threads"))
            self.expected[job] = digests(self.folder / "threads" / "out")
            shutil.rmtree(self.folder / "threads")
        load_servers(self.folder)
        plans = [Plan(job, moment=math.inf) for job in JOBS]
        plans += [Plan(JOBS[0], own_workers=True, moment=math.inf)] if self.own_share else []
        for plan, ending in self.endings(plans):
            if found := complaints(ending, self.expected[plan.job]):
                sys.exit(f"Without any fault, {'; '.join(found)}: {plan.job}\n{ending.said}")
            self.clocks[plan.job, plan.own_workers] = ending.clocks

    def endings(self, plans: Iterable[Plan]) -> Iterator[tuple[Plan, Ending]]:
        """A few runs at a time, since many spend most of theirs waiting."""

        def work(plan: Plan, place: Path) -> None:
            (place / "ending").write_bytes(pickle.dumps(carry_out(plan, self.folder, place)))

        def finished() -> tuple[Plan, Ending]:
            pid, status = os.wait()
            plan, place = running.pop(pid)
            if status:
                sys.exit(f"The soak itself failed in {plan}.")
            ending = pickle.loads((place / "ending").read_bytes())
            shutil.rmtree(place)
            return plan, ending

        running: dict[int, tuple[Plan, Path]] = {}
        for plan in plans:
            place = Path(tempfile.mkdtemp(dir=self.folder))
            running[fork(partial(work, plan, place))] = plan, place
            if len(running) == self.at_once:
                yield finished()
        while running:
            yield finished()

    def plan(self, fault: type[Fault], number: int) -> Plan:
        seed = f"{self.seed} {fault.__name__} {number}"
        rng = random.Random(seed)
        job = rng.choice([job for job in JOBS if "zarr" in job.source or not fault.needs_store])
        own = rng.random() < self.own_share and bool(fault.with_own_workers)
        variants = fault.with_own_workers if own else fault.variants
        variant = variants[number % len(variants)]
        span = self.clocks[(JOBS[0], True) if own else (job, False)][fault.until_the_end]
        return Plan(job, fault, variant, own, rng.uniform(0, span), seed)

    def run(self, faults: Iterable[type[Fault]], each: int) -> None:
        """Go on until each fault has come in time to matter in so many runs."""
        wanted, tried = Counter(dict.fromkeys(faults, each)), Counter[type[Fault]]()
        while turns := [
            fault
            for turn in range(each)
            for fault in wanted
            if turn < wanted[fault] and tried[fault] < _MOST_TRIES * each
        ]:
            plans = []
            for fault in turns:
                plans.append(self.plan(fault, tried[fault]))
                tried[fault] += 1
            for plan, ending in self.endings(plans):
                wanted[plan.fault] -= self.record(plan, ending) != "too late"
        if missed := [fault.name for fault in +wanted]:
            sys.exit(f"Too few faults came in time: {', '.join(missed)}.")

    def record(self, plan: Plan, ending: Ending) -> str:
        found = complaints(ending, self.expected[plan.job])
        outcome = COLUMNS[2 if found else 3 if not ending.mattered else ending.status != 0]
        self.counts[plan.fault, outcome] += 1
        if outcome != "too late":
            self.counted.append((plan, ending))
        job = " ".join([plan.job.source, *plan.job.flags, *["--workers"] * plan.own_workers])
        line = f"{plan.seed} ({ending.variant}), {job}, {ending.seconds:.1f} s: {outcome}"
        if found:
            line += f": {'; '.join(found)}\n"
            line += textwrap.indent((ending.said_before + ending.said)[-3000:], "    ")
        print(line, file=sys.stderr, flush=True)
        return outcome

    def report(self) -> None:
        heading("fault", *COLUMNS)
        for fault in FAULTS:
            row(fault.name, *(self.counts[fault, column] for column in COLUMNS))
        row("all", *(sum(self.counts[fault, column] for fault in FAULTS) for column in COLUMNS))
        plans, endings = zip(*self.counted, strict=True)
        print(f"\nOf the {len(plans)} runs whose fault came in time:")
        for word in ("consensus", "--batch", "poisson", "tall.h5ad"):
            print(f"  {sum(word in (p.job.source, *p.job.flags) for p in plans)} with {word}")
        print(f"  {sum(plan.own_workers for plan in plans)} with --workers")
        print(f"  {sum('Laying out by genes' in e.said for e in endings)} copied CSR to scratch")
        if limited := sum(ending.variant == "file size limit" for ending in endings):
            print(f"  {limited} with a file size limit for a full disk, since mounting is refused")
        print(f"The longest took {max(ending.seconds for ending in endings):.0f} s.")


def main() -> None:
    names = {fault.__name__: fault for fault in FAULTS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--runs", type=int, default=210, help="how many in which the fault comes in time")
    add("--seed", type=int, default=0)
    add("--at-once", type=int, default=6, help="how many go on at a time")
    add("--own-workers", type=float, default=0.03, help="the share with --workers, which is slow")
    add("--faults", nargs="+", choices=names, default=list(names))
    given, began = parser.parse_args(), time.monotonic()
    with tempfile.TemporaryDirectory(prefix="ifpca-soak-") as folder:
        soak = Soak(Path(folder), given.seed, given.at_once, given.own_workers)
        soak.prepare()
        soak.run(map(names.get, given.faults), math.ceil(given.runs / len(given.faults)))
    soak.report()
    print(f"All took {time.monotonic() - began:.0f} s on {machine()}.")
    sys.exit(any(outcome == "failed" for _, outcome in soak.counts))


if __name__ == "__main__":
    main()
