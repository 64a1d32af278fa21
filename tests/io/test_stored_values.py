"""Files whose values are linked, packed, escaped, compressed or partly absent."""

import bz2
import shutil
import subprocess
import sys

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from scipy import io, sparse
from writers import named, write

from ifpca_dask import IFPCAWarning, InputError, ks_scores
from ifpca_dask.io.inputs import open_matrix
from ifpca_dask.io.reading import ReadOptions, Workspace

X, OTHER = np.random.default_rng(5).normal(6, 1, (2, 24, 30)).round(2)


def opened(path, **options):
    return open_matrix(path, ReadOptions(**options), Workspace(None))


def values(matrix):
    block = matrix.source.reader(*(slice(0, length) for length in matrix.shape))()
    return block.toarray() if sparse.issparse(block) else block


@pytest.mark.parametrize("name", ["dense.h5ad", "csr.h5ad"])
def test_an_external_link_is_followed(name, tmp_path):
    (tmp_path / "parts").mkdir()
    path, other = write(named(X), tmp_path, name), write(named(OTHER), tmp_path / "parts", name)
    with h5py.File(path, "r+") as file:
        file["layers/far"] = h5py.ExternalLink(f"parts/{name}", "/X")
    linked = opened(path, layer="far")
    np.testing.assert_allclose(values(linked), OTHER, rtol=1e-6)
    assert linked.stamp is None
    assert opened(path).stamp
    other.unlink()
    with pytest.raises(InputError, match=f"links layers/far to the file 'parts/{name}'"):
        opened(path, layer="far")


def test_a_virtual_dataset_needs_its_parts(tmp_path):
    other = write(named(OTHER), tmp_path, "dense.h5ad")
    layout = h5py.VirtualLayout(X.shape, "f8")
    layout[:] = h5py.VirtualSource(other.name, "X", X.shape)
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("X", layout)
    np.testing.assert_allclose(values(opened(tmp_path / "all.h5")), OTHER, rtol=1e-6)
    other.unlink()
    with pytest.raises(InputError, match="which is missing"):
        opened(tmp_path / "all.h5")


def test_plugin_compression(tmp_path):
    import hdf5plugin

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("X", data=np.ones((40, 50)), **hdf5plugin.Zstd())
    script = """
import sys
from ifpca_dask.io.formats.hdf5 import open_hdf5
from ifpca_dask.io.location import Location
sys.modules["hdf5plugin"] = None
for _ in range(2):
    try:
        with open_hdf5(Location.of(sys.argv[1])) as tree:
            print(tree.values(tree.root["X"]).sum())
    except ValueError as error:
        print(error)
        del sys.modules["hdf5plugin"]
"""
    words = [sys.executable, "-c", script, tmp_path / "a.h5"]
    without, with_it = subprocess.check_output(words, text=True).splitlines()
    assert "pip install 'ifpca-dask[hdf5]'" in without
    assert with_it == "2000.0"


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 0.01, "add_offset": 6.0, "_FillValue": -32000},
        {"dtype": "uint16", "scale_factor": 0.01, "_FillValue": 0},
        {"dtype": "float32", "_FillValue": -999.9},
        {"dtype": "int32", "missing_value": -1},
        {},
    ],
)
def test_xarray_is_read_as_xarray_reads_it(encoding, version, tmp_path):
    path, gappy = tmp_path / "a.zarr", np.where(OTHER > 7.5, np.nan, X)
    dataset = xarray.Dataset({"X": (("sample", "gene"), gappy)})
    dataset.to_zarr(path, zarr_format=version, encoding={"X": encoding})
    expected = xarray.open_zarr(path, chunks=None).X.values
    assert np.isnan(expected).any()
    for given in (path, path / "X"):
        np.testing.assert_allclose(values(opened(given)), expected, rtol=1e-6)


def test_zeros_under_zarrs_default_fill_value_stay(tmp_path):
    counts, named_axes = (X > 6).astype("i4"), {"_ARRAY_DIMENSIONS": ["cell", "gene"]}
    zarr.create_array(tmp_path / "a", data=counts, zarr_format=2, attributes=named_axes)
    matrix = opened(tmp_path / "a")
    np.testing.assert_array_equal(values(matrix), counts)
    assert "read as zeros" in matrix.warnings[0]


def test_missing_chunks_of_annotations(tmp_path):
    path, frame = tmp_path / "a.zarr", named(X)
    columns = {
        "kind": pd.Categorical(["a", "b"] * 12),
        "site": pd.Categorical(["one"] * 24),
        "age": pd.array(range(24), "Int64"),
    }
    var = pd.DataFrame(index=frame.columns)
    anndata.AnnData(X, pd.DataFrame(columns, frame.index), var).write_zarr(path)
    matrix = opened(path)
    assert all(len(matrix.obs[name]) == 24 for name in columns)
    assert not matrix.warnings
    names = "var/_index/values" if (path / "var/_index/values").exists() else "var/_index"
    for array in ("obs/kind/codes", names):
        next((path / array).rglob("0")).unlink()
    matrix = opened(path)
    assert f"{names} are missing" in matrix.warnings[0]
    with pytest.warns(IFPCAWarning, match="obs/kind/codes are missing"):
        matrix.obs["kind"]


def test_loom_text_is_unescaped(tmp_path):
    with h5py.File(tmp_path / "a.loom", "w") as file:
        file["matrix"] = X[:3, :2]
        file["row_attrs/Gene"] = np.array([b"IFN-&#947;", b"A&amp;B", b"wnt&notch"])
        file["col_attrs/donor"] = np.array([b"Zo&#235;", b"Al"])
    matrix = opened(tmp_path / "a.loom")
    assert list(matrix.genes) == ["IFN-\u03b3", "A&B", "wnt&notch"]
    assert list(matrix.obs["donor"]) == ["Zoë", "Al"]


def test_force_replaces_all_of_the_anndata(ifpca, tmp_path):
    path, store = write(named(X), tmp_path, "dense.h5ad"), tmp_path / "a.zarr"
    ifpca("convert", path, store)
    for part in ("layers/old", "raw/X", "obsm/pca"):
        shutil.copytree(store / "X", store / part)
    (store / "notes.txt").touch()
    ifpca("convert", path, store, "--force")
    assert {own.name for own in store.iterdir()} == {"X", "obs", "var", "zarr.json", "notes.txt"}


@pytest.mark.parametrize("level", [1, 5])
def test_any_bzip2_level(level, tmp_path):
    (tmp_path / "a.bz2").write_bytes(bz2.compress(named(X).T.to_csv().encode(), level))
    np.testing.assert_allclose(ks_scores(tmp_path / "a.bz2"), ks_scores(X), atol=1e-4)


def test_unsigned_matrix_market(tmp_path):
    counts = X.astype(np.uint32)
    io.mmwrite(tmp_path / "a.mtx", sparse.coo_array(counts.T))
    np.testing.assert_array_equal(values(opened(tmp_path / "a.mtx")), counts)
