"""One run of a soak: its input, its fault, and the verdict on how it ended."""

from __future__ import annotations

import hashlib
import json
import random
import re
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import anndata
import dask
import numpy as np
import pandas as pd
from scipy import sparse
from soak_faults import TOKEN, Fault, Scene
from soak_processes import POLL_SECONDS, Cluster, Command, wait_until

from ifpca_dask.methods.pca import TALL

LIMIT_SECONDS = 300
_EXIT_SECONDS = 20  # for the workers of a killed client to notice
_POISSON, _BATCH = ("--null", "poisson"), ("--batch", "batch")
_CONSENSUS = ("--method", "consensus")
# These say how a run was carried out, and not what it found.
_CIRCUMSTANCES = ("command", "input", "seconds", "genes_scored", "genes_reused")
_DASKS_OWN = ("dask-scratch-space", "global.lock", "purge.lock")  # shared by all its users


class Job(NamedTuple):
    source: str
    flags: tuple[str, ...]

    def words(self, source: object, disk: Path) -> list[object]:
        places = ("-o", disk / "out", "--force", "--cache", disk / "cache")
        return ["run", source, "-k", 3, *self.flags, *places, "--no-report"]


JOBS = (
    Job("dense.zarr", _BATCH),
    Job("dense.zarr", _CONSENSUS),
    Job("counts.zarr", _POISSON),
    Job("counts.zarr", (*_POISSON, *_CONSENSUS, *_BATCH)),
    Job("csr.h5ad", ("--normalize", "counts")),
    Job("csr.h5ad", (*_POISSON, *_BATCH)),
    Job("tall.h5ad", (*_POISSON, *_BATCH)),
)


def write_cohort(path: Path, n: int, p: int, counts: bool) -> None:
    """Three classes in two batches. Counts are stored as CSR."""
    rng = np.random.default_rng(0)
    truth, batch = rng.choice(3, n, p=(0.5, 0.3, 0.2)), np.arange(n) % 2
    useful = np.where(np.arange(p) % (p // 30) == 0, rng.integers(0, 3, p), -1)
    level = 2.0 * (useful == truth[:, None]) + rng.normal(0, 0.2, (2, p))[batch]
    if counts:
        rates = np.exp(level + np.where(useful < 0, rng.normal(0, 1, p), 0))
        X = sparse.csr_matrix(rng.poisson(rates).astype(np.float32))
    else:
        X = 3 * level + rng.normal(size=(n, p))
    obs = pd.DataFrame({"batch": batch}).add_prefix("s", axis=0)
    anndata.AnnData(X, obs, pd.DataFrame(index=[f"g{j}" for j in range(p)])).write_h5ad(path)


def write_inputs(folder: Path, ifpca: Callable[..., None]) -> None:
    write_cohort(folder / "dense.h5ad", 150, 7500, counts=False)
    write_cohort(folder / "counts.h5ad", 150, 4000, counts=True)
    write_cohort(folder / "csr.h5ad", 400, 5200, counts=True)  # too large for one task
    write_cohort(folder / "tall.h5ad", TALL + 1, 60, counts=True)
    for name in ("dense", "counts"):
        ifpca("convert", folder / f"{name}.h5ad", folder / f"{name}.zarr")


def _findings(record: dict[str, object]) -> dict[str, object]:
    kept = {key: value for key, value in record.items() if key not in _CIRCUMSTANCES}
    if isinstance(warnings := kept.get("warnings"), list):
        kept["warnings"] = [text for text in warnings if "Scores cannot be kept" not in text]
    return kept


def digests(out: Path) -> dict[str, str]:
    """Of every file in a result, the model's included."""
    found = {}
    for path in (path for path in out.rglob("*") if path.is_file()):
        content = path.read_bytes()
        if path.suffix == ".json":
            content = json.dumps(json.loads(content, object_hook=_findings)).encode()
        found[str(path.relative_to(out))] = hashlib.sha256(content).hexdigest()
    return found


@dataclass
class Ending:
    """What was seen of a run."""

    status: int | None = None  # None if it passed the time limit
    said: str = ""
    said_before: str = ""  # by the run that was killed
    files: dict[str, str] = field(default_factory=dict)
    left: list[str] = field(default_factory=list)
    cause: str | None = None
    variant: str = ""
    mattered: bool = False
    seconds: float = 0.0
    clocks: tuple[float, float] = (0.0, 0.0)  # at the last task, and at the end


def complaints(ending: Ending, expected: dict[str, str]) -> list[str]:
    """Empty if the run ended as it should."""
    found = [f"it left {thing}" for thing in ending.left]
    everything, error = ending.said_before + ending.said, ending.said.partition("Error: ")[2]
    if "Traceback" in everything:
        found.append("it printed a traceback")
    if TOKEN.partition("=")[2] in everything:
        found.append("it printed the URL's token")
    if ending.status is None:
        found.append(f"it did not end within {LIMIT_SECONDS} s")
    elif ending.status == 0:
        if different := {name for name, _ in ending.files.items() ^ expected.items()}:
            found.append(f"its result differs in {', '.join(sorted(different)[:3])}")
    else:
        if ending.cause is None:
            found.append("it failed, and should have got over the fault")
        elif ending.status not in (1, 2) or not re.search(ending.cause, error):
            found.append("its error does not name the cause")
        if ending.files:
            found.append("it failed, and left a result")
    return found


@dataclass(frozen=True)
class Plan:
    job: Job
    fault: type[Fault] = Fault
    variant: str = ""
    own_workers: bool = False
    moment: float = 0.0  # on the command's clock
    seed: str = ""


def _files_left(disk: Path, temporary: Path) -> list[str]:
    beside = [path for path in disk.iterdir() if path.name not in ("out", "cache")]
    inside = [path for path in temporary.rglob("*") if path.name not in _DASKS_OWN]
    return [str(path.relative_to(disk.parent)) for path in beside + inside]


def _watch(command: Command, fault: Fault, moment: float, deadline: float) -> tuple[float, float]:
    """Deliver the fault and wait for the end. Returns the time of delivery, and the last clock."""
    delivered = clock = 0.0
    while command.is_running() and time.monotonic() < deadline:
        if delivered:
            fault.keep_up()
        else:
            clock = max(clock, command.clock())
            if fault.is_ready() and clock >= moment:
                fault.deliver()
                delivered = time.monotonic()
        time.sleep(POLL_SECONDS * (5 if delivered or fault.scene.own_workers else 1))
    return delivered, clock


def carry_out(plan: Plan, inputs: Path, folder: Path) -> Ending:
    """Call it in a process of its own: it changes Dask's settings, and may mount a disk."""
    disk, temporary = folder / "disk", folder / "tmp"
    for place in (disk, temporary):
        place.mkdir()
    scene = Scene(inputs / plan.job.source, disk, plan.own_workers)
    fault = plan.fault(plan.variant, random.Random(plan.seed), scene)
    fault.prepare()
    dask.config.set(fault.settings)
    words, ending = plan.job.words(scene.source, disk), Ending()
    with ExitStack() as stack:
        if plan.own_workers:
            words += ["--workers", fault.workers, "--dashboard", "127.0.0.1:0"]
        else:
            scene.cluster = stack.enter_context(closing(Cluster(folder / "dask", fault.workers)))
            words += ["--scheduler-file", scene.cluster.file]

        def start() -> Command:
            scene.command = stack.enter_context(closing(Command(words, folder / "note", temporary)))
            return scene.command

        began, commands = time.monotonic(), [start()]
        delivered, clock = _watch(scene.command, fault, plan.moment, began + LIMIT_SECONDS)
        if delivered and fault.reruns and scene.command.status is not None:
            if scene.command.status > 0:  # it had the chance to clean up
                ending.left += _files_left(disk, temporary)
            commands.append(start())
            wait_until(lambda: not scene.command.is_running(), LIMIT_SECONDS)
        last, ending.seconds = scene.command, time.monotonic() - began
        if not wait_until(lambda: not any(own.group() for own in commands), _EXIT_SECONDS):
            ending.left.append("a process")
        ending.status, ending.said = last.status, last.said
        ending.said_before = "".join(own.said for own in commands[:-1])
        ending.mattered = bool(delivered) and fault.mattered(delivered)
    ending.left += _files_left(disk, temporary)
    ending.cause, ending.variant = fault.cause if delivered else None, fault.variant
    ending.files, ending.clocks = digests(disk / "out"), (last.last_task()[1], clock)
    return ending
