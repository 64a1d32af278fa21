"""Whether this code gives the same results as an earlier release.

    python benchmarks/release.py FOLDER [COMMIT]

FOLDER holds paper/*.npz and more/*.npz, each with X (samples x genes) and y.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import RELEASE, ROOT, checkout, machine

METHODS = ("pca", "kmeans", "hierarchical", "consensus")
EXACT = ("sample", "cluster", "gene", "ks", "selected", "left_out", "k", "recommended")

_COMMANDS = """
import json, sys
from ifpca_dask.cli import main
for words in json.load(sys.stdin):
    main(words, standalone_mode=False)
"""


def _python(code: Path, script: str) -> subprocess.Popen[str]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", script], cwd=code, text=True, **pipes)


def _run_all(commands: dict[Path, list[list[object]]]) -> None:
    """Each version of the code runs its commands in one process."""
    running = [_python(code, _COMMANDS) for code in commands]
    for process, own in zip(running, commands.values(), strict=True):
        process.stdin.write(json.dumps([list(map(str, words)) for words in own]))
        process.stdin.close()
    if sum(abs(process.wait()) for process in running):
        sys.exit("A command failed.")


def _differences(old: Path, new: Path) -> list[str]:
    """Columns and keys may be added, but none may go or change."""
    found = []
    for path in old.glob("*.tsv"):
        a, b = (pd.read_csv(f / path.name, sep="\t", keep_default_na=False) for f in (old, new))
        if "rank" in a:  # effects that tie may swap places in the last digit
            a, b = (t.sort_values(["cluster", "gene"]).drop(columns="rank") for t in (a, b))
        for name in a:
            if name not in b or len(a) != len(b):
                same = False
            elif name in EXACT or a[name].dtype.kind != "f":
                same = np.array_equal(a[name], b[name])
            else:
                same = np.allclose(a[name], b[name], 1e-6, 1e-8)
            found += [] if same else [f"{path.name}: {name}"]
    a, b = (json.loads((folder / "summary.json").read_text()) for folder in (old, new))
    for first, second in ((a, b), (a["options"], b["options"]), (a["seconds"], b["seconds"])):
        found += [f"summary.json: {key}" for key in first if key not in second]
    return found


def results(work: Path, old: Path, folder: Path) -> None:
    runs, commands = [], {old: [], ROOT: []}
    for path in [*sorted(folder.glob("paper/*.npz")), *sorted(folder.glob("more/*.npz"))]:
        with np.load(path) as data:
            k = np.unique(data["y"]).size
        for method, count in [*((m, k) for m in METHODS), ("pca", "auto"), ("consensus", "auto")]:
            runs.append(name := f"{path.stem}-{method}-{count}")
            for code, out in ((old, work / "old" / name), (ROOT, work / "new" / name)):
                flags = "--method", method, "--no-cache", "--no-report", "--cores", 1
                commands[code].append(["run", path, "-k", count, "-o", out, *flags])
                commands[code].append(["predict", out, path, "-o", out / "predicted.tsv"])
    _run_all(commands)
    again = []
    for words in commands[old][1::2]:
        twin = work / "new" / words[1].name / "predicted-by-old-model.tsv"
        words[-1].with_name(twin.name).write_bytes(words[-1].read_bytes())
        again.append([*words[:-1], twin])
    _run_all({ROOT: again})
    differing = {name: _differences(work / "old" / name, work / "new" / name) for name in runs}
    differing = {name: found for name, found in differing.items() if found}
    print(f"{len(runs) - len(differing)} of {len(runs)} runs are the same.")
    for name, found in differing.items():
        print(name, "differs in", ", ".join(found))
    sys.exit(bool(differing))


def main() -> None:
    folder, *commit = sys.argv[1:]
    print(machine())
    with tempfile.TemporaryDirectory(prefix="ifpca-bench-") as name:
        old = checkout(commit[0] if commit else RELEASE, Path(name))
        results(Path(name), old, Path(folder).absolute())


if __name__ == "__main__":
    main()
