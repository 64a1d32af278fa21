import os
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.parametrize(
    ("name", "words"), [("local_run.py", "true class"), ("cluster_run.py", "Cluster sizes: [")]
)
def test_scripts(name, words, tmp_path):
    assert words in subprocess.check_output(
        [sys.executable, EXAMPLES / name], cwd=tmp_path, text=True
    )


@pytest.mark.parametrize("name", ["dashboard.ipynb", "pbmc.ipynb"])
def test_notebooks(name, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.chdir(tmp_path)
    notebook = nbclient.execute(nbformat.read(EXAMPLES / name, 4))
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    html = "".join(data.get("text/html", "") for data in shown)
    assert sum("image/png" in data for data in shown) >= 2
    assert "<progress" in html
    assert name == "pbmc.ipynb" or "1,000 samples in" in html
