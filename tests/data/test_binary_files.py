import subprocess
import sys
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from rapsem_bayes.data.load import load_table
from rapsem_bayes.errors import DataError, OptionError
from tests.data.trial import MODEL, in_source_order, make_trial, messages, prepared, sample_of

WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.set_index("treat").to_parquet(path),
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda frame, path: frame.to_stata(path, version=114),
    "xpt": pyreadstat.write_xport,
}


@pytest.fixture
def frame():
    frame = make_trial().assign(note="text", day=pd.Timestamp("2024-02-01"))
    frame.loc[3, "m1"] = np.nan
    return frame


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_are_known_by_content_and_agree(tmp_path, frame, suffix):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](frame, path)
    sample = sample_of(path.rename(tmp_path / "données.csv"))
    np.testing.assert_allclose(sample.values, sample_of(frame).values, rtol=1e-14)
    assert sample.arms == ("0", "1")


def test_spss_portable_file(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"A": [1.5, np.nan]}), tmp_path / "trial.por")
    np.testing.assert_array_equal(load_table(tmp_path / "trial.por", ["A"]).frame["A"], [1.5, np.nan])


@pytest.mark.parametrize("suffix", WRITERS)
def test_cut_off_files_are_refused(tmp_path, frame, suffix):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](frame, path)
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.raises(DataError, match="Copy or export it again"):
        prepared(path)


def test_spss_missing_values_and_labels(tmp_path, frame):
    frame["treat"] += 1
    frame.loc[[5, 6, 7], "m2"] = [-99, 97, 98]
    frame.loc[8, "m3"] = 0
    frame["x"] = np.arange(len(frame)) % 3
    path = tmp_path / "trial.sav"
    labels = {"treat": {1: "CBT", 2: "Waitlist"}, "m3": {0: "Don't know"}, "x": {0: "N", 1: "S", 2: "W"}}
    declared = {"m2": [{"lo": 97, "hi": 98}, -99]}
    pyreadstat.write_sav(frame, path, missing_ranges=declared, variable_value_labels=labels)
    result = prepared(path)
    sample = result.datasets[0][1]
    assert sample.arms == ("2 (Waitlist)", "1 (CBT)")
    assert np.flatnonzero(np.isnan(in_source_order(sample, "m2"))).tolist() == [5, 6, 7]
    for doubt in ("0 is labelled 'Don't know'", "control minus treated", "categorical='x'"):
        assert doubt in messages(result)
    assert np.isnan(in_source_order(sample_of(path, missing="Don't know"), "m3")[8])
    assert sample_of(path, control="cbt").arms[0] == "1 (CBT)"


def test_labels_of_two_active_arms_ask_for_the_control(tmp_path, frame):
    frame["treat"] += 1
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"treat": {1: "CBT", 2: "Advice"}})
    with pytest.raises(OptionError, match="--control"):
        prepared(tmp_path / "a.sav")


def test_a_declared_code_matches_in_single_precision(tmp_path):
    pd.DataFrame({"a": np.float32([1, 99.9])}).to_stata(tmp_path / "a.dta")
    assert load_table(tmp_path / "a.dta", ["a"], missing="99.9").frame["a"].isna().tolist() == [False, True]


def test_the_sheet_is_found_or_asked_for(tmp_path, frame):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"variable": frame.columns}).to_excel(writer, sheet_name="codebook")
        frame.to_excel(writer, sheet_name="all")
    assert prepared(path).source == "trial.xlsx (sheet 'all')"
    with pd.ExcelWriter(path, mode="a") as writer:
        frame[:40].to_excel(writer, sheet_name="half")
    with pytest.raises(DataError, match=r"'all', 'half'.*sheet="):
        prepared(path)
    assert [sample_of(path, sheet=sheet).n_rows for sheet in ("all", "half", 3, "2")] == [80, 40, 40, 80]
    with pytest.raises(OptionError, match="Did you mean 'half'"):
        prepared(path, sheet="Half")


def test_a_formula_without_a_result_is_not_a_missing_cell(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, "=A3+1"]):
        workbook.active.append(row)
    workbook.save(tmp_path / "a.xlsx")
    assert load_table(tmp_path / "a.xlsx", ["a"]).frame["a"].tolist() == [1, 3]
    with pytest.raises(DataError, match="cell B3"):
        load_table(tmp_path / "a.xlsx", ["a", "b"])


def test_another_archive_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr("a.csv", "a\n1\n")
    with pytest.raises(DataError, match="Unpack it"):
        load_table(tmp_path / "export.zip", ["a"])


def test_a_csv_file_loads_no_heavy_library(tmp_path, frame):
    frame.to_csv(tmp_path / "trial.csv")
    script = f"""
import sys
from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.model.parse import parse_model
prepare_data(parse_model({MODEL!r}, "treat"), sys.argv[1], DataOptions(), 0)
print(sorted({{"sklearn", "scipy.stats", "openpyxl", "pyreadstat", "pyarrow.parquet"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "trial.csv"]).strip() == b"[]"
