"""R's files, the other workbooks, and what programs leave in them."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.conversion.to_r import build_r_list
from rdata.unparser import unparse_file

from rapsem_bayes import DataError
from rapsem_bayes.data.load import load_table
from tests.data.trial import make_trial, prepared, sample_of

TRIAL = make_trial()


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_r_files_whatever_their_name(tmp_path, compression, form):
    data = TRIAL.assign(treat=pd.Categorical(TRIAL["treat"].map({0: "control", 1: "größe"})))
    data.loc[3, "m1"] = np.nan
    rdata.write_rds(tmp_path / "a", data, compression=compression, file_format=form)
    workspace = {"n": 3, "other": TRIAL[["x"]], "trial": data}
    rdata.write_rda(tmp_path / "b", workspace, compression=compression, file_format=form)
    for name in "ab":
        np.testing.assert_array_equal(sample_of(tmp_path / name).values, sample_of(data).values)
        assert sample_of(tmp_path / name).arms == ("control", "größe")


def test_a_workspace_with_two_candidates_or_none(tmp_path):
    rdata.write_rda(tmp_path / "two.RData", {"raw": TRIAL, "clean": TRIAL.head(60)})
    with pytest.raises(DataError, match=r"data frames 'raw', 'clean'.*sheet="):
        prepared(tmp_path / "two.RData")
    assert sample_of(tmp_path / "two.RData", sheet="clean").n_rows == 60
    rdata.write_rds(tmp_path / "vector.rds", np.arange(3.0))
    with pytest.raises(DataError, match="holds no data frame"):
        prepared(tmp_path / "vector.rds")


def test_a_damaged_r_file(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", TRIAL, compression=None)
    (tmp_path / "a.rds").write_bytes((tmp_path / "a.rds").read_bytes()[:900])
    with pytest.raises(DataError, match=r"cannot read a\.rds as an R file"):
        prepared(tmp_path / "a.rds")


def with_attributes(record, attributes):
    entries = [
        (symbol(name), value if isinstance(value, type(record)) else convert_python_to_r_object(np.array(value)))
        for name, value in attributes.items()
    ]
    record.attributes, record.info.attributes = build_r_list(entries), True
    return record


def symbol(name):
    return convert_python_to_r_data({name: 0}, file_type="rda").object.tag


def test_the_classes_of_r_columns(tmp_path):
    codes = np.array([2, 1, 9, 98], dtype=np.int32)
    stored = convert_python_to_r_data(pd.DataFrame({"haven": codes * 1.0, "rank": codes % 3 + 1, "day": codes * 1.0}))
    labels = with_attributes(convert_python_to_r_object(np.array([1.0, 2.0])), {"names": ["low", "high"]})
    haven, rank, day = stored.object.value
    with_attributes(
        haven, {"class": ["haven_labelled"], "labels": labels, "na_values": [9.0], "na_range": [90.0, 99.0]}
    )
    with_attributes(rank, {"class": ["ordered", "factor"], "levels": ["none", "some", "all"]})
    with_attributes(day, {"class": ["Date"]})
    unparse_file(tmp_path / "a.rds", stored)
    table = load_table(tmp_path / "a.rds", ["haven", "rank", "day"])
    np.testing.assert_array_equal(table.frame["haven"], [2, 1, np.nan, np.nan])
    assert table.value_labels == {"haven": {1: "low", 2: "high"}}
    assert table.frame["rank"].tolist() == ["all", "some", "none", "all"]
    assert (table.ranked, table.level_orders["rank"]) == (("rank",), ("none", "some", "all"))
    assert table.frame["day"][0].startswith("1970-01-03")


def test_xls():
    table = load_table(Path(__file__).with_name("two_sheets.xls"), ["arm", "score"])
    assert (table.source, table.row_numbers.tolist()) == ("two_sheets.xls (sheet 'trial')", [4, 5, 6])
    assert table.frame["arm"].tolist() == ["größe", "b", "c"]
    np.testing.assert_array_equal(table.frame["score"], [1.5, np.nan, -3])


def test_ods(tmp_path):
    def row(cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    names = row(
        f'<table:table-cell office:value-type="string"><text:p>{name}</text:p></table:table-cell>' for name in TRIAL
    )
    rows = (
        row(f'<table:table-cell office:value-type="float" office:value="{x}"/>' for x in each) for each in TRIAL.values
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{names}{"".join(rows)}</table:table>')
    np.testing.assert_array_equal(sample_of(tmp_path / "a.ods").values, sample_of(TRIAL).values)


@pytest.mark.parametrize(("results", "asks", "is_read"), [("00", True, False), ("00", False, True), ("04", True, True)])
def test_formulas_with_a_placeholder_for_a_result(tmp_path, results, asks, is_read):
    workbook = openpyxl.Workbook()
    for cells in (["a"], ["=6-6"], [3], ["=6-2"]):
        workbook.active.append(cells)
    workbook.calculation.fullCalcOnLoad = asks
    workbook.save(tmp_path / "blank.xlsx")
    with zipfile.ZipFile(tmp_path / "blank.xlsx") as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).decode().replace("<v />", "<v/>").replace("<v></v>", "<v/>")
            for result in results:
                content = content.replace("<v/>", f"<v>{result}</v>", 1)
            new.writestr(name, content)
    if is_read:
        assert load_table(tmp_path / "a.xlsx", ["a"]).frame["a"].tolist() == [0, 3, int(results[1])]
    else:
        with pytest.raises(DataError, match=r"cell A2: .*never calculated"):
            load_table(tmp_path / "a.xlsx", ["a"])


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize(
    ("written", "meant"),
    [(r"said \"no\", twice", 'said "no", twice'), (r"5\"", '5"'), ("C:\\", "C:\\"), (r'a\""b', r"a\"b")],
)
def test_backslashes_before_quotation_marks(tmp_path, separator, written, meant):
    rows = [['"note"', '"a"'], [f'"{written}"', "1"], ['"fine"', "2"]]
    (tmp_path / "a.txt").write_text("\n".join(map(separator.join, rows)))
    assert load_table(tmp_path / "a.txt", ["note", "a"]).frame.to_numpy().tolist() == [[meant, 1], ["fine", 2]]
