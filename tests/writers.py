"""A samples x genes DataFrame written in each format, by other libraries or by hand."""

import gzip
import shutil

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import io, sparse


def _text(frame, path, before="", after="", leading=None, index="id", sep="\t", **options):
    table = frame.T.rename_axis(index)
    for position, (name, values) in enumerate((leading or {}).items()):
        table.insert(position, name, values)
    text = before + table.to_csv(sep=sep, **options) + after
    path.write_bytes(gzip.compress(text.encode(), 1) if path.suffix == ".gz" else text.encode())


def _second_row(frame, path, index, row, before="", **options):
    _text(frame, path, index=index, **options)
    header, rest = path.read_text().split("\n", 1)
    path.write_text(f"{before}{header}\n{row}\n{rest}")


def _soft_family(frame, path):
    with path.open("w") as file:
        file.write("^DATABASE = GeoMiame\n^SERIES = GSE1\n")
        for name, values in frame.iterrows():
            file.write(f"^SAMPLE = {name}\n!Sample_characteristics_ch1 = site: x\n")
            table = values.rename("VALUE").rename_axis("ID_REF").to_csv(sep="\t")
            file.write(f"!sample_table_begin\n{table}!sample_table_end\n")


def _anndata(frame, kind=np.asarray):
    names = {"obs": pd.DataFrame(index=frame.index), "var": pd.DataFrame(index=frame.columns)}
    return anndata.AnnData(kind(frame.to_numpy()), **names)


def _zipped(frame, path):
    _anndata(frame, sparse.csr_matrix).write_zarr(path.with_suffix(""))
    shutil.make_archive(path.with_suffix(""), "zip", path.parent, path.stem)


def _packed_h5ad(frame, path):
    _anndata(frame).write_h5ad(path.with_suffix(""))
    path.write_bytes(gzip.compress(path.with_suffix("").read_bytes(), 1))


def _kinds(frame):
    return ["Antibody Capture" if g.startswith("ADT") else "Gene Expression" for g in frame]


def _tenx_folder(frame, path):
    path.mkdir()
    with gzip.open(path / "GSM1_matrix.mtx.gz", "wb", 1) as file:
        io.mmwrite(file, sparse.coo_array(frame.to_numpy().T), precision=17)
    features = pd.DataFrame({"id": "E" + frame.columns, "name": frame.columns, "k": _kinds(frame)})
    features.to_csv(path / "GSM1_features.tsv.gz", sep="\t", header=False, index=False)
    (path / "GSM1_barcodes.tsv").write_text("\n".join(frame.index))


def _tenx_h5(frame, path):
    X = sparse.csr_array(frame.to_numpy())
    parts = {"data": X.data, "indices": X.indices, "indptr": X.indptr, "shape": X.shape[::-1]}
    names = {"barcodes": frame.index, "features/name": frame.columns}
    names["features/feature_type"] = _kinds(frame)
    with h5py.File(path, "w") as file:
        for key, values in (parts | {k: np.array(list(v), "S") for k, v in names.items()}).items():
            file[f"matrix/{key}"] = values


def _loom(frame, path):
    with h5py.File(path, "w") as file:
        file.create_dataset("matrix", data=frame.to_numpy().T, chunks=(4, 4), compression="lzf")
        file["row_attrs/Gene"] = np.array(list(frame.columns), "S")
        file["col_attrs/CellID"] = np.array(list(frame.index), "S")


def _counted(frame):
    return np.arange(frame.shape[1])[::-1] * 7 + 100


def _filler(frame, word):
    return "\t".join([word] * len(frame))


NAMED = {
    "plain.csv": lambda f, p: _text(f, p, sep=","),
    "plain.tsv.gz": _text,
    "blanks.txt": lambda f, p: _text(f, p, sep=" "),
    "r.txt": lambda f, p: _text(f, p, sep=" ", index_label=False, quoting=2),
    "german.csv": lambda f, p: _text(f, p, sep=";", decimal=","),
    "series_matrix.txt.gz": lambda f, p: _text(
        f, p, '!Series_title\t"x"\n!series_matrix_table_begin\n', "!series_matrix_table_end\n"
    ),
    "gds.soft": lambda f, p: _text(
        f,
        p,
        "^DATABASE = Geo\n^DATASET = GDS1\n#ID_REF = probe\n!dataset_table_begin\n",
        "!dataset_table_end\n",
        {"IDENTIFIER": _counted(f)},
    ),
    "family.soft": _soft_family,
    "v2.gct": lambda f, p: _text(f, p, f"#1.2\n{f.shape[1]}\t{len(f)}\n", leading={"D": "na"}),
    "v3.gct": lambda f, p: _second_row(
        f,
        p,
        "id",
        "dose\tna\t" + _filler(f, "10"),
        f"#1.3\n{f.shape[1]}\t{len(f)}\t1\t1\n",
        leading={"weight": _counted(f)},
    ),
    "featurecounts.txt": lambda f, p: _text(
        f,
        p,
        "# Program:featureCounts\n",
        leading={"Chr": 1, "Start": _counted(f), "End": 9, "Strand": "+", "Length": _counted(f)},
    ),
    "htseq.txt": lambda f, p: _text(f, p, after=f"__no_feature\t{_filler(f, '9')}\n"),
    "star.txt": lambda f, p: _second_row(f, p, "gene", "N_unmapped\t" + _filler(f, "9")),
    "salmon.tsv": lambda f, p: _text(f, p, index="gene_id", leading={"gene_name": "A"}),
    "cbioportal.txt": lambda f, p: _text(
        f, p, index="Hugo_Symbol", leading={"Entrez_Gene_Id": _counted(f)}
    ),
    "tcga.txt": lambda f, p: _second_row(
        f, p, "Hybridization REF", "Composite Element REF\t" + _filler(f, "signal")
    ),
    "index.parquet": lambda f, p: f.T.to_parquet(p),
    "column.parquet": lambda f, p: f.T.reset_index(names="probe").to_parquet(p, row_group_size=7),
    "book.xlsx": lambda f, p: f.T.to_excel(p),
    "dense.h5ad": lambda f, p: _anndata(f).write_h5ad(p),
    "csr.h5ad": lambda f, p: _anndata(f, sparse.csr_matrix).write_h5ad(p, compression="gzip"),
    "csc.h5ad": lambda f, p: _anndata(f, sparse.csc_matrix).write_h5ad(p),
    "packed.h5ad.gz": _packed_h5ad,
    "dense.zarr": lambda f, p: _anndata(f).write_zarr(p),
    "csc.zarr": lambda f, p: _anndata(f, sparse.csc_matrix).write_zarr(p),
    "csr.zarr.zip": _zipped,
    "tenx": _tenx_folder,
    "tenx.h5": _tenx_h5,
    "cells.loom": _loom,
}
UNNAMED = {
    "bare.txt": lambda f, p: np.savetxt(p, f.to_numpy().T),
    "rows.npy": lambda f, p: np.save(p, np.ascontiguousarray(f)),
    "columns.npy": lambda f, p: np.save(p, np.asfortranarray(f)),
    "packed.npz": lambda f, p: np.savez_compressed(p, X=f.to_numpy(), y=np.zeros(len(f))),
    "sparse.npz": lambda f, p: sparse.save_npz(p, sparse.csr_array(f.to_numpy())),
}
WRITERS = NAMED | UNNAMED


def write(frame, folder, name):
    WRITERS[name](frame, folder / name)
    return folder / name


def named(X):
    n, p = X.shape
    return pd.DataFrame(X, [f"s{i}" for i in range(n)], [f"g{j}" for j in range(p)], np.float64)
