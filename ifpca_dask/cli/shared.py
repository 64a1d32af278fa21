"""Options that several commands take, and the runtime that they describe."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError

if TYPE_CHECKING:
    from ..compute.runtime import Runtime
    from ..io.destination import Destination

Decorator = Callable[[Any], Any]


def together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


force = click.option("--force", is_flag=True, help="Replace an earlier output of ours.")

resources = together(
    click.option("--memory", metavar="SIZE", help="Such as 2GB.  [default: the allocation]"),
    click.option(
        "--scratch", metavar="DIR", help="For temporary copies.  [default: beside the output]"
    ),
    click.option(
        "--workers", type=click.IntRange(1), help="Start this many worker processes here."
    ),
    click.option(
        "--dashboard",
        metavar="HOST:PORT",
        default="127.0.0.1:8787",
        show_default=True,
        help="Where --workers serves Dask's dashboard.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use a running Dask cluster."),
    click.option("--scheduler-file", metavar="FILE", help="The same, by its scheduler file."),
)


def pop(given: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: given.pop(name) for name in names}


@contextmanager
def runtime_for(given: dict[str, Any], destination: Destination | None) -> Iterator[Runtime]:
    """Takes the `resources` options out of `given`."""
    from ..compute.budget import parse_memory
    from ..compute.progress import StderrProgress
    from ..compute.runtime import open_runtime
    from ..io.scratch import Scratch

    memory, folder, dashboard = pop(given, "memory", "scratch", "dashboard").values()
    workers, address, file = pop(given, "workers", "scheduler", "scheduler_file").values()
    if sum(way is not None for way in (workers, address, file)) > 1:
        raise InputError("Give only one of --workers, --scheduler and --scheduler-file.")
    memory = None if memory is None else parse_memory(memory)
    progress, scratch = StderrProgress(), Scratch(folder)
    if destination:  # its lock makes the name ours alone
        tag = hashlib.sha256(bytes(destination.path)).hexdigest()[:16]
        scratch = Scratch(folder or destination.path.parent, f".ifpca-scratch-{tag}")

    with ExitStack() as stack:
        stack.callback(scratch.close)  # again once the workers, who may still be writing, are gone
        if workers or address or file:
            from ..compute import cluster

            start = (
                cluster.local_cluster(workers, dashboard)
                if workers
                else cluster.connect(address, file)
            )
            client = stack.enter_context(start)
            progress.say(f"Dashboard: {client.dashboard_link}")
        yield stack.enter_context(open_runtime(memory, scratch, progress, workers or 0))
