"""The lower bounds in pyproject.toml, for `make test-oldest`.

`pins` prints a requirements file that asks for exactly those versions, as wheels.
`check` fails unless they are the versions installed.
"""

import argparse
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
DEVELOPMENT_EXTRAS = {"bench", "lint", "test"}
# Installed for the user's notebooks. The package imports none of them.
UNBOUNDED = {"ipykernel", "jupyterlab", "scanpy"}
REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[[\w,-]+\])?(>=(?P<bound>\d+(\.\d+)*))?(,?[<!].+)?")


def lower_bounds() -> dict[str, str]:
    project = tomllib.loads(PYPROJECT.read_text())["project"]
    requirements = list(project["dependencies"])
    for extra, listed in project["optional-dependencies"].items():
        if extra not in DEVELOPMENT_EXTRAS:
            requirements += listed

    names, bounds = set(), {}
    for requirement in requirements:
        match = REQUIREMENT.fullmatch(requirement)
        if not match:
            sys.exit(f"Cannot read {requirement!r}: write it as name>=version.")
        name, bound = match["name"], match["bound"]
        names.add(name)
        if bound and bounds.setdefault(name, bound) != bound:
            sys.exit(f"{name} has two lower bounds, {bounds[name]} and {bound}.")
    if missing := names - bounds.keys() - UNBOUNDED:
        sys.exit(f"No lower bound for {', '.join(sorted(missing))}.")
    return bounds


def pins() -> None:
    for name, bound in lower_bounds().items():
        print(f"--only-binary {name}\n{name}=={bound}")


def without_zeros(version: str) -> str:
    return re.sub(r"(\.0)+$", "", version)


def check() -> None:
    bounds, wrong = lower_bounds(), []
    for name, bound in bounds.items():
        try:
            installed = metadata.version(name)
        except metadata.PackageNotFoundError:
            installed = "nothing"
        if without_zeros(installed) != without_zeros(bound):
            wrong.append(f"{name}: the bound is {bound}, but {installed} is installed.")
    if wrong:
        sys.exit("\n".join(wrong))
    print(f"All {len(bounds)} packages are at their lower bounds.")


if __name__ == "__main__":
    actions = {"pins": pins, "check": check}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=actions)
    actions[parser.parse_args().action]()
