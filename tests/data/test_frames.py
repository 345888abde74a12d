from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from rapsem_bayes.data.load import load_table
from rapsem_bayes.data.options import DataOptions
from rapsem_bayes.errors import DataError, OptionError
from tests.data.trial import MODEL, make_trial, messages, prepared, sample_of
from tests.support import fit


def column(values, **options):
    return load_table(pd.DataFrame({"a": values}), ["a"], **options).frame["a"]


@pytest.mark.parametrize(
    "values",
    [
        *(pd.array([1, None, 0], dtype=dtype) for dtype in ("Int64", "Float32", "boolean", "int64[pyarrow]")),
        pd.array(["1", None, "0"], dtype="string"),
        pd.arrays.SparseArray([1, np.nan, 0]),
        pd.Categorical([1, None, 0], ordered=True),
        pd.Categorical([1.0, None, 0.0], categories=[1.0, 0.0]),
        pd.Categorical(["1", None, "0"]),
        [True, None, False],
        [Decimal(1), pd.NA, " 0 "],
        ["TRUE", "NA", "false"],
    ],
)
def test_numbers_of_any_type_become_floats(values):
    assert column(values).dtype == np.float64
    np.testing.assert_array_equal(column(values), [1, np.nan, 0])


def test_text_keeps_its_numbers_readable():
    assert column([1.5, " None ", 2, "", "1e2"]).fillna("?").tolist() == ["1.5", "None", "2", "?", "100"]


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize("first", [2**60, -(2**60)])
def test_long_identifiers_stay_distinct(kind, first):
    assert column([kind(first), kind(first + 1)]).nunique() == 2


@pytest.mark.parametrize("mark", ["\u00ad", "\u200b"])
def test_a_name_with_an_invisible_mark_can_be_copied_from_the_data(mark):
    frame = make_trial().rename(columns=lambda name: name.replace("m2", f"m{mark}2").replace("treat", f"{mark}treat"))
    model = MODEL.replace("m2", f"m{mark}2")
    assert fit(model, frame, frame.columns[0], n_boot=0).tidy().equals(fit(MODEL, make_trial(), n_boot=0).tidy())


@pytest.mark.parametrize("missing", [-99, "-99", [-99.0, "refused"], {"a": -99}, np.array([-99])])
def test_missing_codes(missing):
    for values in ([1, -99], ["1", "-99.00"]):
        np.testing.assert_array_equal(column(values, missing=missing), [1, np.nan])


def test_a_declared_word_leaves_a_numeric_column():
    np.testing.assert_array_equal(column(["1", "refused"], missing="refused"), [1, np.nan])


def test_a_code_that_is_a_real_value_elsewhere_is_reported():
    frame = pd.DataFrame({"item": [1, 5, 9], "age": [7, 9, 12]})
    (warning,) = load_table(frame, ["item", "age"], missing=9).warnings
    assert "'age': the missing code 9 lies among" in str(warning)
    assert load_table(frame, ["item", "age"], missing={"item": 9}).frame["age"].tolist() == [7, 9, 12]
    with pytest.raises(OptionError, match="Did you mean 'item'"):
        load_table(frame, ["item"], missing={"iten": 9})


def test_unused_columns_do_not_matter_and_the_frame_is_untouched():
    frame = make_trial()
    frame.loc[2, "m1"] = -99
    odd = pd.DataFrame({"day": pd.Timestamp("2024-01-01"), 7: [[1]] * 80, ("a", 1): np.inf, "z": 1j})
    wide = pd.concat([odd, frame, odd], axis=1).set_axis(["row"] * 80)
    before = wide.copy()
    np.testing.assert_array_equal(sample_of(wide, missing=-99).values, sample_of(frame, missing=-99).values)
    pd.testing.assert_frame_equal(wide, before)
    assert frame.loc[2, "m1"] == -99
    assert not np.shares_memory(sample_of(frame).values, frame["m1"].to_numpy())
    with pytest.raises(DataError, match="two columns named 'x'"):
        prepared(pd.concat([frame, frame["x"]], axis=1))


def test_stacked_imputations_are_refused_and_one_of_them_is_not():
    frame = make_trial()
    assert not prepared(frame.assign(Imputation_=1)).warnings
    with pytest.raises(DataError, match="stacks 2 imputations"):
        prepared(pd.concat([frame.assign(Imputation_=number) for number in (1, 2)]))


def test_rows_that_another_program_marked_as_unwanted():
    frame = make_trial()
    marked = frame.assign(
        **{"filter_$": 1.0 * (frame.index >= 3)}, DistributionChannel=np.where(frame.index < 2, "preview", "email")
    )
    assert "3 rows of the data are switched off" in messages(prepared(marked))
    assert "2 rows of the data are Qualtrics previews" in messages(prepared(marked))


def test_other_objects_are_refused():
    with pytest.raises(DataError, match="not ndarray"):
        prepared(np.zeros((3, 3)))
    with pytest.raises(DataError, match="has no columns"):
        prepared(pd.DataFrame())
    with pytest.raises(OptionError, match="encoding applies to a file"):
        prepared(make_trial(), encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("control", [0]),
        ("cluster", 3),
        ("categorical", [1]),
        ("missing", [None]),
        ("missing", True),
        *(("impute", each) for each in (1, True, -2, 2.5)),
        *(("parcels", each) for each in (3, {"f": 1}, {"f": ["a", "b"]}, {"f": [["a"], []]})),
        *(("encoding", each) for each in ("klingon", "hex", 8)),
        ("decimal", ";"),
        ("sheet", 0),
    ],
)
def test_impossible_options_are_named(name, value):
    with pytest.raises(OptionError, match=f"^{name}"):
        DataOptions(**{name: value})


def test_one_string_is_one_name():
    assert DataOptions(categorical="site").categorical == ("site",)
