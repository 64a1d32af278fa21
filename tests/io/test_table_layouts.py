"""Tables that are more than a matrix with names: each is read rightly, or refused."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

from ifpca_dask import InputError
from ifpca_dask.io.names import name_warnings
from ifpca_dask.io.tables.footnotes import without_footnotes

RNG = np.random.default_rng(0)
SAMPLES, GENES = [f"lib{i}" for i in range(1, 7)], [f"G{i}" for i in range(40)]
COUNTS = pd.DataFrame(
    RNG.poisson(RNG.lognormal(4, 1, (40, 1)), (40, 6)), pd.Index(GENES, name="gene"), SAMPLES
)
LOGS = np.log2(COUNTS + 1.5).round(3)
LONG = COUNTS.reset_index().melt("gene", var_name="sample", value_name="count")


@pytest.fixture(params=["csv", "xlsx", "parquet"])
def save(request, tmp_path):
    def write(frame, index=True):
        frame, path = frame.reset_index() if index else frame, tmp_path / f"t.{request.param}"
        getattr(frame, "to_" + request.param.replace("xlsx", "excel"))(path, index=False)
        return path

    return write


@pytest.fixture
def text(tmp_path):
    def write(content):
        (tmp_path / "t.txt").write_text(content if isinstance(content, str) else content.to_csv())
        return tmp_path / "t.txt"

    return write


def warned(matrix):
    return " ".join(matrix.warnings + name_warnings(matrix))


def advised(read, path, words):
    """The patterns of the first --columns that a refusal prints."""
    with pytest.raises(InputError, match=words) as error:
        read(path)
    flags = re.search(r"(--columns ('[^']*'|\w+) ?)+", str(error.value))[0]
    return shlex.split(flags)[1::2]


@pytest.mark.parametrize(
    "names",
    [
        "ctrl_1 ctrl_2 ctrl_3 treated_1 treated_2 treated_3",
        "P1_T P1_N P2_T P2_N P3_T P3_N",
        "P1_0h P1_30min P2_0h P2_30min P3_0h P3_30min",
        "P1_pre P1_post P2_pre P2_post P3_pre P3_post",
        "norm_1 norm_2 norm_3 tumor_1 tumor_2 tumor_3",
        "alpha_1 alpha_2 alpha_3 beta_1 beta_2 beta_3",
        "SD_1 SD_2 SD_3 FC_1 FC_2 FC_3",
        "total_1 total_2 total_3 polysome_1 polysome_2 polysome_3",
        "a_1_count a_2_count a_3_count b_1_count b_2_count b_3_count",
        "liver_mean lung_mean skin_mean gut_mean brain_mean heart_mean",
        "CD4_pos CD4_neg CD8_pos CD8_neg CD3_pos CD3_neg",
        "Tx s2 NO s4 s5 GC",
        "AB SD JK SE MM CV",
    ],
)
@pytest.mark.parametrize("values", [COUNTS, LOGS], ids=["counts", "logs"])
def test_ordinary_names_raise_nothing(names, values, read, text):
    frame = values.set_axis(names.split(), axis=1)
    found, matrix = read(text(frame))
    assert_same(found, frame.T)
    assert not warned(matrix)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("{}_count", "{}_FPKM"),
        ("counts.{}", "TPM.{}"),
        ("{} (raw)", "{} (normalized)"),
        ("{}_count", "{}_norm_count"),
        ("{}", "{}_tpm"),
        ("{}.Signal_A", "{}.Signal_B"),
        ("{} [reads]", "{} [cpm]"),
        ("{}xCount", "{}xFPKM"),
        ("{}-foo", "{}-bar"),
    ],
)
def test_several_measures(one, other, read, save):
    path = save(COUNTS.rename(columns=one.format).join(LOGS.rename(columns=other.format)))
    found, matrix = read(path, columns=advised(read, path, "several measures"))
    np.testing.assert_array_equal(found, COUNTS.T)
    assert list(found.index) in (SAMPLES, list(map(one.format, SAMPLES)))
    assert "6 other numeric columns ignored" in " ".join(matrix.notes)
    assert not warned(matrix)


def test_columns(read, save):
    path = save(COUNTS.rename(columns={"lib2": "lib[2]"}).assign(Length=7))
    assert list(read(path, columns=["lib[2]", "lib[56]"])[0].index) == ["lib[2]", "lib5", "lib6"]
    assert read(path, columns="*")[0].shape == (7, 40)
    with pytest.raises(InputError, match=r"'x\*' matches no column.*'lib1'"):
        read(path, columns=["lib1", "x*"])
    with pytest.raises(InputError, match="--samples"):
        read(path, columns="lib1", genes_in="columns")


def test_maxquant(read, save):
    frame = COUNTS.add_prefix("Intensity ").join(LOGS.add_prefix("LFQ intensity "))
    frame = frame.rename_axis("Protein IDs").assign(Score=3.5, Reverse=["+"] + [""] * 39)
    path = save(frame)
    assert_same(read(path)[0], LOGS[1:].T)
    assert_same(read(path, columns="Intensity *", keep="Reverse")[0], COUNTS.T)


@pytest.mark.parametrize(
    "extra",
    [
        ["Mean control", "SD control", "Mean treated", "SD treated"],
        ["wt_avg", "wt_sem", "KO_vs_WT.log2FC", "KO_vs_WT.padj"],
        ["meanWT", "sdWT", "Max", "CV"],
        ["Group 1 average", "Group 1 SE", "p (t-test)", "Position"],
    ],
)
def test_summary_columns(extra, read, save):
    columns = LOGS.mean(axis=1), LOGS.std(axis=1), LOGS.max(axis=1), LOGS.std(axis=1) / 9
    path = save(LOGS.assign(**dict(zip(extra, columns, strict=True))).round(3))
    found, matrix = read(path)
    assert_same(found, LOGS.T)
    assert all(repr(name) in warned(matrix) for name in extra)
    assert not warned(read(path, set_aside=extra)[1])
    assert read(path, keep=extra[0])[0].shape == (7, 40)


def test_summaries_that_only_the_numbers_show(read, text):
    means = {"Control": LOGS.iloc[:, :3].mean(axis=1), "Treated": LOGS.iloc[:, 3:].mean(axis=1)}
    found, matrix = read(text(LOGS.assign(**means, Pool=LOGS["lib1"][::-1].to_numpy()).round(3)))
    assert list(found.index) == [*SAMPLES, "Pool"]
    assert re.search("unlike the others.*'Pool'.*Ignored.*'Control', 'Treated'", warned(matrix))
    assert not warned(read(text(LOGS.rename(columns={"lib3": "Pool"})))[1])


@pytest.mark.parametrize(
    "header",
    [
        "gene,WT,,,KO,,\n,1,2,3,1,2,3",
        ",WT,,,KO,,\ngene,1,2,3,1,2,3",
        "Table 1,,,,,,\ngene,WT,WT,WT,KO,KO,KO\n,1,2,3,1,2,3",
        "gene,WT,,,KO,,",
    ],
)
def test_merged_headers(header, read, text):
    found, matrix = read(text(f"{header}\n{LOGS.to_csv(header=False)}"))
    assert_same(found, LOGS.T.set_axis([f"{g}_{i}" for g in ("WT", "KO") for i in (1, 2, 3)]))
    assert matrix.obs["group"].tolist() == ["WT"] * 3 + ["KO"] * 3


def test_other_merged_headers(read, text):
    rows = LOGS.to_csv(header=False)
    found, _ = read(text(f"gene,a,,b,,c,\n,r1,r2,r1,r2,r1,r2\n{rows}"))
    assert list(found.index) == [f"{g}_r{i}" for g in "abc" for i in (1, 2)]
    found, matrix = read(text(f",WT,,,KO,,\n{LOGS.to_csv()}"))
    assert_same(found, LOGS.T)
    assert matrix.obs["group"].tolist() == ["WT"] * 3 + ["KO"] * 3
    assert read(text(f"gene,a,,,b,,\n,r1,r2,Mean,r1,r2,Mean\n{rows}"))[0].shape == (4, 40)
    path = text(f"gene,a,,b,,c,\n,count,TPM,count,TPM,count,TPM\n{rows}")
    assert advised(read, path, "several measures") == ["*_count"]


def test_footnotes(read, save, text):
    notes = ["Notes:", "a Values are logs", "FDR"]
    found, matrix = read(save(LOGS.reindex([*GENES, "EMPTY1", *notes])))
    assert_same(found, LOGS.reindex([*GENES, "EMPTY1"]).T)
    assert "3 lines without values" in warned(matrix)
    for sep in ",\t ":
        path = text(LOGS.to_csv(sep=sep) + "\nn.d., not detected\n* see the methods\n")
        assert_same(read(path)[0], LOGS.T)
    with pytest.raises(InputError, match="is missing"):
        read(text(LOGS.to_csv() + "G4"))


def test_looking_for_footnotes_ends_on_a_wide_row_with_a_label():
    """Scanning from each cell to the label would take this row an hour."""
    lines, found = [(2, "s1," + "0.25," * 400_000 + "tumour"), (3, "* a note")], []
    assert list(without_footnotes(lines, ",", [1], found)) == lines[:1]
    assert found == ["* a note"]


@pytest.mark.parametrize("heading", ["No.", "index", "S.No", "X", "Order"])
def test_row_numbers(heading, read, save):
    frame = COUNTS.reset_index().set_axis(pd.RangeIndex(1, 41, name=heading))
    found, matrix = read(save(frame))
    assert_same(found, COUNTS.T)
    assert not warned(matrix)


@pytest.mark.parametrize("heading", ["Cell_Index", "well id", "tag"])
def test_whole_numbers_as_ids(heading, read, save):
    frame = COUNTS.set_axis(pd.Index(RNG.permutation(40) * 9001 + 17, name=heading))
    assert_same(read(save(frame), genes_in="columns")[0], frame)
    assert_same(read(save(frame))[0], frame.T)


@pytest.mark.parametrize("values", [COUNTS, LOGS], ids=["counts", "logs"])
@pytest.mark.parametrize("place", [0, 20, 39])
def test_a_gene_named_like_an_annotation(values, place, read, text):
    frame = values.T.rename(columns={GENES[place]: "IDS"})
    found, matrix = read(text(frame.assign(batch=[1, 2] * 3)), genes_in="columns")
    assert_same(found, frame)
    assert "'batch'" in warned(matrix)


def test_rows_ignored_for_their_names(read, text):
    frame = COUNTS.rename(index={"G0": "AGE", "G39": "Total"})
    assert "'AGE', 'Total'" in warned(read(text(frame))[1])


def test_long_tables(read, save):
    frame = LONG.assign(kind=LONG["sample"].isin(SAMPLES[:2]).map({True: "a", False: "b"}))
    found, matrix = read(save(frame[["sample", "count", "gene", "kind"]]), hold=100)
    assert_same(found, COUNTS.T)
    assert (matrix.obs["kind"].tolist(), warned(matrix)) == (list("aabbbb"), "")
    numbered = LONG.assign(sample=LONG["sample"].str[3:].astype(int))
    assert_same(read(save(numbered, False))[0], COUNTS.T.set_axis(range(1, 7)))
    found, matrix = read(save(LONG[:-1], False))
    assert np.isnan(found.iloc[-1, -1])
    assert "no row for 1 of" in warned(matrix)
    with pytest.raises(InputError, match=r"long.*'G0', 'lib1' has 2 rows"):
        read(save(pd.concat([LONG, LONG[:1]]), False))
    path = save(LONG.assign(dose=2, tpm=LONG["count"] / 7), False)
    assert_same(read(path, columns=advised(read, path, "long"))[0], COUNTS.T)
    path = save(LONG.set_axis(["a", "b", "c"], axis=1), False)
    with pytest.raises(InputError, match=r"long.*--id-column 'a'"):
        read(path)
    assert_same(read(path, id_column="a")[0], COUNTS.T)


@pytest.mark.parametrize("ids", [GENES, range(100, 140)], ids=["symbols", "numbers"])
def test_one_sample_is_not_long(ids, read, text):
    about = {"Chr": ["chr1", "chr2"] * 20, "Start": 1, "End": 9, "Strand": list("++--") * 10}
    one = COUNTS[["lib1"]].set_axis(pd.Index(ids, name="Geneid"))
    annotated = pd.DataFrame(about | {"Length": 9}, one.index).join(one)
    for frame in (annotated, one, one.set_axis(["TPM"], axis=1)):
        found, matrix = read(text(frame))
        assert_same(found, frame.iloc[:, -1:].T)
        assert not warned(matrix)


@pytest.mark.parametrize(
    ("tool", "headings"),
    [
        ("salmon", "Length EffectiveLength TPM NumReads"),
        ("kallisto", "length eff_length est_counts tpm"),
        ("RSEM", "length effective_length expected_count TPM FPKM"),
        ("GDC", "unstranded stranded_first stranded_second tpm_unstranded"),
    ],
)
def test_one_samples_file(tool, headings, read, text):
    frame = COUNTS.iloc[:, : len(headings.split())].set_axis(headings.split(), axis=1)
    with pytest.raises(InputError, match=f"{tool}.*folder.*all the files together"):
        read(text(frame))


@pytest.mark.parametrize("summary", [True, False])
def test_star(summary, read, text):
    def star(name):
        counts = COUNTS[name]
        frame = pd.DataFrame({0: counts, 1: counts // 9, 2: counts - counts // 9})
        top = pd.DataFrame(500, ["N_unmapped"] * summary, frame.columns)
        return pd.concat([top, frame]).reset_index()

    def pasted(names):
        return text(pd.concat(map(star, names), axis=1).to_csv(sep="\t", header=False, index=False))

    with pytest.raises(InputError, match=r"single sample from STAR.*folder"):
        read(pasted(SAMPLES[:1]))
    path = pasted(SAMPLES)
    np.testing.assert_array_equal(read(path, columns=advised(read, path, "STAR"))[0], COUNTS.T)
    assert read(text(COUNTS.to_csv(header=False)))[0].shape == (6, 40)


@pytest.mark.parametrize(
    "name", ["1-Mar", "Sep-02", "02-Sep-21", "2021-03-01", "3/1/2021", "01. Mrz", "44441"]
)
def test_dates(name, read, text):
    assert "dates" in warned(read(text(LOGS.rename(index={"G7": name})))[1])


def test_symbols_are_no_dates(read, text):
    names = ["MARCH1", "SEPT2", "DEC1", "Sep15", "Oct-4", "MARC1", "7157", "1-Mar-like"]
    assert not warned(read(text(LOGS.set_axis([*names, *GENES[8:]])))[1])


def test_samples_in_rows(read, text):
    symbols = ["".join(RNG.choice(list("BCDFHKLZ"), 6)) + str(i % 9) for i in range(120)]
    for genes in (symbols, [f"{name} ({i})" for i, name in enumerate(symbols)]):
        path = text(pd.DataFrame(RNG.random((6, 120)), SAMPLES, genes))
        assert "--genes-in columns" in warned(read(path)[1])
        assert not warned(read(path, genes_in="columns")[1])


def test_a_header_alone(read, save):
    with pytest.raises(InputError, match="a header but no rows"):
        read(save(COUNTS[:0]))
