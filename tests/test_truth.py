"""Known labels must land on the right samples, or be refused."""

import numpy as np
import pandas as pd
import pytest

from ifpca_dask import InputError
from ifpca_dask.io.truth import read_labels

NAMES = list(map(str, range(1, 13)))
GROUPS = ["None", "Treated", "None"] * 4
SORTED = pd.DataFrame({"sample": NAMES, "group": GROUPS}).sort_values("group", ignore_index=True)


@pytest.fixture
def labels(read, tmp_path):
    def run(text, column="", names=NAMES):
        (tmp_path / "known.csv").write_text(text)
        matrix = read(pd.DataFrame(np.eye(12), names))[1]
        return read_labels(f"{tmp_path}/known.csv{column}", matrix, print).tolist()

    return run


@pytest.mark.parametrize("heading", ["sample", "mouse"])
@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_are_not_names(first, heading, labels):
    known = SORTED.set_axis(SORTED.index + first).rename(columns={"sample": heading})
    assert labels(known.to_csv(), ":group") == GROUPS


def test_two_columns_of_names(labels):
    known = SORTED.assign(paired=NAMES).iloc[:, ::-1]
    assert labels(known.to_csv(index=False)) == GROUPS
    with pytest.raises(InputError, match="Several columns"):
        labels(known.rename(columns={"sample": "mouse"}).to_csv(index=False))
    with pytest.raises(InputError, match="no single column 'Group'"):
        labels(known.to_csv(index=False), ":Group")


@pytest.mark.parametrize("first", [0, 1])
def test_unnamed_samples_are_counted_from_0_or_1(first, labels):
    assert (
        labels(pd.Series(GROUPS, range(first, first + 12), name="x").to_csv(), names=None) == GROUPS
    )


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("gap", [0, 5, 11])
def test_a_missing_label_shifts_nothing(gap, header, labels):
    known = pd.Series(GROUPS, name="group").mask(np.arange(12) == gap)
    assert labels(known.to_csv(index=False, header=header)) == known.fillna("").tolist()


def test_spacing_and_a_short_list(labels):
    assert labels("\n\n".join(GROUPS)) == GROUPS
    with pytest.raises(InputError, match="11 labels"):
        labels("\n".join(["group", *GROUPS[1:]]))


def test_a_workbook(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        pd.DataFrame({"about": ["a study"]}).to_excel(book, sheet_name="notes")
        SORTED.to_excel(book, sheet_name="meta", index=False)
    matrix = read(pd.DataFrame(np.eye(12), NAMES))[1]
    assert read_labels(f"{tmp_path}/b.xlsx:group", matrix, print).tolist() == GROUPS
    (tmp_path / "b.xlsx").rename(tmp_path / "download")
    SORTED.to_csv(tmp_path / "text.xls", sep="\t", index=False)
    for misnamed in ("download", "text.xls"):
        assert read_labels(f"{tmp_path}/{misnamed}:group", matrix, print).tolist() == GROUPS
