"""ifpca run."""

from __future__ import annotations

import dataclasses
from typing import Any

import click

from ..options import CALIBRATIONS, METHODS, NORMALIZATIONS, Options
from . import shared


def _count_or_word(_: click.Context, __: click.Parameter, value: str | None) -> int | str | None:
    return int(value) if value and value.removeprefix("-").isdecimal() else value


def _default(name: str) -> dict[str, Any]:
    return {"default": getattr(Options, name), "show_default": True}


method_options = shared.together(
    click.option(
        "--method", type=click.Choice(METHODS), help="How to cluster.", **_default("method")
    ),
    click.option(
        "--calibration",
        type=click.Choice(CALIBRATIONS),
        help="How the scores are matched to the null.",
        **_default("calibration"),
    ),
    click.option("--threshold", type=float, help="Keep genes from this adjusted score up."),
    click.option(
        "--n-features", metavar="N|all", callback=_count_or_word, help="Keep this many genes."
    ),
    click.option("--n-components", type=int, help="Singular vectors to use.  [default: K - 1]"),
    click.option("--truncate", is_flag=True, help="Clip the vectors at log(p)/sqrt(n)."),
    click.option(
        "--normalize",
        type=click.Choice(NORMALIZATIONS),
        help="counts: scale to the median depth, then log1p. log2: log2(x + 1).",
    ),
    click.option(
        "--min-detected",
        type=float,
        help="Leave out genes that are non-zero in a smaller share of the samples.",
        **_default("min_detected"),
    ),
    click.option(
        "--max-missing",
        type=float,
        help="Leave out genes that are missing in a larger share.",
        **_default("max_missing"),
    ),
    click.option(
        "--random-state", "--seed", type=int, help="Seeds k-means.", **_default("random_state")
    ),
)


@click.command()
@click.argument("source", metavar="INPUT")
@click.option("-k", "--n-clusters", type=int, required=True, help="The number of clusters.")
@click.option("-o", "--out", required=True, metavar="OUT", help="The folder for the result.")
@click.option("--truth", metavar="FILE_OR_COLUMN", help="Known labels to count errors against.")
@shared.force
@method_options
@shared.reading
@shared.resources
@click.option("--cache", metavar="DIR", help="Keeps scores.  [default: ~/.cache/ifpca-dask]")
@click.option("--no-cache", is_flag=True, help="Neither reuse scores nor keep them.")
def run(source: str, out: str, truth: str | None, force: bool, **given: Any) -> None:
    """Cluster the samples of INPUT and write the result to OUT."""
    options = Options(**shared.pop(given, *(f.name for f in dataclasses.fields(Options))))

    from .. import pipeline
    from ..compute.intake import take_in
    from ..io.results import result_destination, write_result
    from ..io.score_cache import cache_folder, default_cache_folder
    from ..io.truth import read_labels
    from ..stats.agreement import agreement

    reading = shared.read_options(source, given)
    with result_destination(out, force) as destination:
        with shared.runtime_for(given, destination) as runtime:
            progress = runtime.progress
            if not given["no_cache"]:
                named, beside = given["cache"], destination.path.parent
                runtime.cache = cache_folder(named) if named else default_cache_folder(beside)
            matrix = take_in(source, runtime, reading)
            known = read_labels(truth, matrix, progress.warn) if truth else None
            result = pipeline.run(matrix, options, runtime)
        if known is not None:
            score = result.run["truth"] = agreement(known, result.clustering.labels)
            progress.say(
                f"Against the truth: {score['errors']:,} errors in {score['n_samples']:,} "
                f"samples, ARI {score['ari']:.3f}"
            )
        with destination.writing() as folder:
            write_result(result, folder)
    progress.say(f"Wrote {destination.path}")
