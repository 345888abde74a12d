import gzip

import numpy as np
import pytest

from rapsem_bayes.data.files import raw
from rapsem_bayes.data.load import load_table
from rapsem_bayes.errors import DataError, OptionError
from tests.data.trial import make_trial, messages, prepared, sample_of

PLAIN = "id,größe,b,note\n1,1.5,-2,x\n2,,3,y\n3,1200.25,4,z\n"
EXPECTED = [[1.5, -2], [np.nan, 3], [1200.25, 4]]
HEADER, BODY = PLAIN.split("\n", 1)
SAME_CONTENT = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"separator {each!r}": PLAIN.replace(",", each) for each in (";", "\t", "|", " , ")},
    **{f"line end {each!r}": PLAIN.replace("\n", each) for each in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{
        f"missing as {each}": PLAIN.replace(",,", f",{each},")
        for each in ("NA", ".", "#NULL!", " ", "NaN", "#N/A", '""', ".a")
    },
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "grouped by points": PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "grouped by commas": PLAIN.replace("1200.25", '"1,200.25"'),
    "grouped by spaces": PLAIN.replace("1200", "1\u202f200"),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "decomposed accent": PLAIN.replace("ö", "o\u0308"),
    "title": "Trial 7; wave 1\nExported today, by hand\n\n" + PLAIN,
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "empty rows": PLAIN.replace("y\n", "y\n,,,\n") + ",,,\n",
    "separator after rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "write.csv": '"","größe","b"\n"1",1.5,-2\n"2",NA,3\n"3",1200.25,4\n',
    "write.table": '"größe" "b"\n"1" 1.5 -2\n"2" NA 3\n"3" 1200.25 4\n',
    "aligned": "   größe    b\n     1.5   -2\n      NA    3\n 1200.25    4  \n",
    "qualtrics": HEADER + '\nid,größe,"How,\nthen?",Note\n' + ",".join(['"{""ImportId"":""Q""}"'] * 4) + "\n" + BODY,
    "qualtrics, two rows": PLAIN.replace("id", "ResponseId").replace("note\n", "note\nResponse ID,Size,B,Note\n"),
    "unused duplicates": PLAIN.replace("note", "id"),
    "unused quotes": PLAIN.replace("x\n", '"two\nlines, ""quoted"""\n').replace("y\n", '"so" it goes\n'),
    "unused long text": PLAIN.replace("x\n", "x" * 200_000 + "\n"),
    "unused zero byte": PLAIN.replace("x\n", "x\0\n"),
    "ctrl-z": PLAIN + "\x1a",
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
}


@pytest.fixture
def load(tmp_path):
    def load(content, columns=("größe", "b"), **options):
        path = tmp_path / "trial.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_table(path, columns, **options)

    return load


@pytest.mark.parametrize("variant", SAME_CONTENT)
def test_ordinary_variants_read_alike(load, variant):
    np.testing.assert_array_equal(load(SAME_CONTENT[variant]).frame[["größe", "b"]], EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (PLAIN[:-6], "row 4 has 2 cells where 4"),
        (PLAIN.replace("2,,3,y", "2,3,y"), "row 3 has 3 cells"),
        (PLAIN.replace("1.5", "1,5"), "row 2 has 5 cells"),
        (PLAIN.replace("note", "b"), "two columns named 'b'"),
        (PLAIN.replace("x\n", '"x\n'), "row 2: a quotation mark is not closed"),
        (PLAIN + "Total,1201.75,5,\n", "row 5 is labelled 'Total'"),
        (PLAIN.replace("1.5", '"1,5"'), "'1,5' has a decimal comma, but .* row 4 has '1200.25'"),
        ("größe;b\n1,234;1\n2;2\n", r"row 2: '1,234' may mean 1234 or 1.234.*decimal="),
        ("größe;b\n1;1\n1.234;2\n", r"row 3: '1.234' may mean 1.234 or 1234"),
        (PLAIN.encode("mac_roman"), "cannot find 'größe'.*encoding="),
        ("größe,b\n1,Köln\n".encode("cp1252"), "column 'b', row 2: cannot be sure of 'Köln'.*encoding="),
        (bytes(range(256)), "not in a format"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cannot read"),
    ],
)
def test_faults_are_named(load, content, message):
    with pytest.raises(DataError, match=message):
        load(content)


def test_options_settle_what_is_ambiguous(load):
    assert load("größe;b\n1,234;1\n", decimal=",").frame["größe"][0] == 1.234
    assert load("größe;b\n1,234;1\n", decimal=".").frame["größe"][0] == 1234
    assert load("größe,b\n1,Łódź\n".encode("cp1250"), encoding="cp1250").frame["b"][0] == "Łódź"
    with pytest.raises(DataError, match=r"'1\.5' is not a number with decimal=','"):
        load(PLAIN, decimal=",")
    with pytest.raises(DataError, match="is not utf-8"):
        load("b\nKöln\n".encode("cp1252"), ["b"], encoding="utf-8")
    with pytest.raises(OptionError, match="sheet applies to a workbook"):
        load(PLAIN, sheet=1)


def test_a_code_page_in_unused_columns_does_not_matter(load):
    assert load("b,città\n7,東京\n".encode("gbk"), ["b"]).frame["b"].tolist() == [7]


def test_a_damaged_byte_in_an_unused_cell_leaves_utf8(load):
    content = PLAIN.replace("x\n", "äöü\n").encode().replace(b"y", b"\xff")
    np.testing.assert_array_equal(load(content).frame, EXPECTED)


def test_readings_that_rest_on_other_cells_are_reported(load):
    assert "read '1.234' as 1234" in messages(load("größe;b\n1.234;0,5\n"))
    assert "read '1,5' with a decimal comma" in messages(load('größe,b\n"1,5",1\n2,2\n'))
    assert "row names" in messages(load(SAME_CONTENT["write.table"]))
    assert load("größe,b\n1.234,1\n").warnings == ()


def test_rows_are_named_by_their_line(tmp_path):
    frame = make_trial().astype({"m2": object})
    frame.loc[6, "m2"] = "three"
    path = tmp_path / "trial.csv"
    path.write_text("A title\n\n" + frame.to_csv(index=False))
    with pytest.raises(DataError, match=r"trial\.csv, column 'm2', row 10: 'three' is not a number"):
        prepared(path)


def test_a_long_file_gives_the_frames_sample(tmp_path):
    frame = make_trial(20_000)
    frame["y"] /= 3
    frame.to_csv(tmp_path / "trial.csv")
    np.testing.assert_array_equal(sample_of(tmp_path / "trial.csv").values, sample_of(frame).values)
    assert prepared(str(tmp_path / "trial.csv")).input_paths == (tmp_path / "trial.csv",)


def test_missing_files_and_folders(tmp_path):
    for path in (tmp_path / "none.csv", tmp_path):
        with pytest.raises(DataError, match="cannot read the data file"):
            load_table(path, ["a"])


@pytest.mark.parametrize(
    ("limit", "unit"), [("MAX_ROWS", "rows"), ("MAX_COLUMNS", "columns"), ("MAX_FILE_BYTES", "bytes")]
)
def test_limits(load, monkeypatch, limit, unit):
    monkeypatch.setattr(raw, limit, 2)
    with pytest.raises(DataError, match=f"limit of 2 {unit}"):
        load(PLAIN)
