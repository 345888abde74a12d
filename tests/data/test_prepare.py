import numpy as np
import pandas as pd
import pytest

from rapsem_bayes.data.checks import pairwise_correlation
from rapsem_bayes.data.sample import NO_ARM
from rapsem_bayes.errors import DataError, ModelError, OptionError
from tests.cases import REFERENCE
from tests.data.trial import MODEL, in_source_order, make_trial, messages, prepared, sample_of


def cycled(*values):
    return np.resize(np.array(values, dtype=object), 80)


@pytest.mark.parametrize("case", sorted(REFERENCE.glob("*/data.csv")), ids=lambda path: path.parent.name)
def test_clean_data_pass_unchanged_and_in_silence(case):
    result = prepared(case, case.with_name("model.lav"))
    sample = result.datasets[0][1]
    expected = pd.read_csv(case).iloc[sample.source_rows]
    np.testing.assert_allclose(sample.values, expected[list(sample.columns)], rtol=1e-14)
    np.testing.assert_array_equal(sample.arm_codes[sample.arm, 0], expected["treat"])
    assert result.warnings == ()


@pytest.mark.parametrize("seed", range(6))
def test_row_and_column_order_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    frame = make_trial(200, seed).round(seed % 3)
    frame = frame.mask(rng.random(frame.shape) < 0.1).assign(school=rng.integers(8, size=200))
    shuffled = frame.sample(frac=1, random_state=seed).iloc[:, ::-1]
    first, second = sample_of(frame, cluster="school"), sample_of(shuffled, cluster="school")
    for name in ("values", "arm", "cluster"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert (np.diff(np.where(first.arm == NO_ARM, 2, first.arm)) >= 0).all()


@pytest.mark.parametrize(
    ("values", "control", "arms", "codes", "doubt"),
    [
        ((1, 0), None, ("0", "1"), [0, 1], ""),
        ((1, -1), None, ("-1", "1"), [-1, 1], ""),
        ((2, 1), None, ("1", "2"), [1, 2], "took the arm 1 of"),
        (("CBT", "Active control"), None, ("Active control", "CBT"), [0, 1], "took the arm Active control"),
        ((2, 1), "1", ("1", "2"), [1, 2], ""),
        ((2, 1), 2, ("2", "1"), [2, 1], "control minus treated"),
        ((True, False), None, ("0", "1"), [0, 1], ""),
        ((True, False), False, ("0", "1"), [0, 1], ""),
        (("CBT", "Wait-list"), None, ("Wait-list", "CBT"), [0, 1], ""),
        (("intervention", "other"), None, ("other", "intervention"), [0, 1], ""),
        (("A", "B"), "b", ("B", "A"), [0, 1], ""),
        ((10, "placebo"), None, ("placebo", "10"), [0, 1], ""),
    ],
)
def test_two_arms(values, control, arms, codes, doubt):
    result = prepared(make_trial().assign(treat=cycled(*values)), control=control)
    sample = result.datasets[0][1]
    assert (sample.arms, sample.arm_codes[:, 0].tolist()) == (arms, codes)
    assert doubt in messages(result) if doubt else not result.warnings


def test_three_arms_and_a_text_covariate_become_dummies():
    frame = make_trial().assign(treat=cycled("b", "control", "a"), x=cycled("west", "east", None, "north"))
    ((model, sample),) = prepared(frame).datasets
    assert sample.arms == ("control", "a", "b")
    assert model.treatment_columns == ("treat[a]", "treat[b]")
    assert len(model.equation("med").terms) == 1 + 2 + 2 + 4
    np.testing.assert_array_equal(in_source_order(sample, "x[west]")[:4], [1, 0, np.nan, 0])


def test_the_reference_category_follows_the_declared_order():
    levels = pd.Categorical(cycled("low", "high", "mid"), categories=["none", "low", "mid", "high"])
    assert sample_of(make_trial().assign(x=levels)).columns[3:5] == ("x[mid]", "x[high]")
    assert sample_of(make_trial().assign(x=cycled(10, 2, 5)), categorical="x").columns[3:5] == (
        "x[5]",
        "x[10]",
    )


@pytest.mark.parametrize(
    ("change", "options", "doubt"),
    [
        ({"treat": cycled(0, 1, 0, 1, 99)}, {"control": 0}, "99 stands far outside the rest of 'treat' (16)"),
        ({"treat": cycled(0, 1, "?")}, {"control": 0}, "mixes words and numbers"),
        ({"x": cycled(0, 1, 1, 0, -9)}, {}, "--missing=-9"),
        ({"x": cycled(1, 2, 3, -99)}, {"categorical": "x"}, "--missing=-99"),
        ({"school": cycled(1, 2, 3, 4, 5, -99)}, {"cluster": "school"}, "rest of 'school'"),
        ({"x": pd.Categorical(cycled(1, 2, 3))}, {}, "one linear number"),
        ({"x": cycled("10%", "20%", "35%")}, {}, "remove the unit"),
        ({"x": ["Bon", *cycled("Bonn", "Kiel", "Kiel")[1:]]}, {}, "'Bon' (1)"),
    ],
)
def test_doubtful_values_draw_a_warning(change, options, doubt):
    assert doubt in messages(prepared(make_trial().assign(**change), **options))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"treat": 1}, "a single arm, '1'"),
        ({"treat": np.nan}, "no values"),
        ({"treat": np.arange(80)}, "12 arms at most"),
        ({"treat": [9, *cycled(0, 1)[1:]]}, "the arm '9' of 'treat' has 1.*missing="),
        ({"treat": cycled(0, 1, "?")}, r"row 2: '\?' is not a number"),
        ({"treat": cycled("Control", "control", "cbt")}, "both 'Control' and 'control'"),
        ({"m1": 3.0}, r"'m1' is constant \(3\)"),
        ({"m1": np.nan}, "'m1' has no values"),
        ({"m1": cycled(1, 2, 3, -np.inf)}, "'m1', row 3: the value is infinite"),
        ({"m1": cycled(1, 2, 1e200)}, "row 2: .* too large"),
        ({"m1": cycled(1e-200, 2e-200, 4e-200)}, "too small"),
        ({"m1": cycled("agree", "disagree")}, "order of its answers is not known"),
        ({"m1": cycled(1.5, np.timedelta64(1, "D"))}, "'1 days' is not a number"),
        ({"m1": pd.Timestamp("2024-01-01")}, "holds dates"),
        ({"m2": lambda frame: 6 - 2 * frame.m1}, "'m1' and 'm2' are duplicates"),
        ({"m2": lambda frame: frame.m1.mask(frame.x > 1)}, "'m1' and 'm2' are duplicates"),
        ({"x": lambda frame: frame.treat}, "'x' and 'treat' are duplicates"),
        ({"x": cycled(1.5, 2.5, "n.a.")}, r"'x', row 2: 'n\.a\.' is not a number"),
        ({"x": [f"person {each}" for each in range(80)]}, "80 categories"),
        ({"x": "here"}, "constant"),
        ({"x": pd.Categorical([None] * 80, ["a", "b"])}, "'x' has no values"),
    ],
)
def test_bad_values_are_named(change, message):
    with pytest.raises(DataError, match=message):
        prepared(make_trial().assign(**change))


def test_bad_names_sizes_and_options():
    frame = make_trial()
    with pytest.raises(DataError, match=r"line 2: 'm3' is not a column of the data\. Did you mean 'M3'"):
        prepared(frame.rename(columns={"m3": "M3"}))
    with pytest.raises(DataError, match="the cluster variable 'school' is not a column"):
        prepared(frame, cluster="school")
    with pytest.raises(DataError, match="too few rows"):
        prepared(frame[:8])
    with pytest.raises(DataError, match="2 clusters"):
        prepared(frame, cluster="treat")
    with pytest.raises(DataError, match=r"the arm '1' has 0.*no cluster"):
        prepared(frame.assign(school=frame.x.mask(frame.treat == 1)), cluster="school")
    with pytest.raises(OptionError, match="categorical names 'm1'"):
        prepared(frame, categorical="m1")
    with pytest.raises(OptionError, match="control '3' is not an arm"):
        prepared(frame, control=3)
    for arms in (("A", "B"), (0, 1, 99)):
        with pytest.raises(OptionError, match="--control"):
            prepared(frame.assign(treat=cycled(*arms)))
    with pytest.raises(ModelError, match="power of the categorical"):
        prepared(frame.assign(x=cycled("a", "b", "c")), MODEL + "y ~ x:x")


def test_rows_that_are_left_out_are_counted():
    frame = make_trial().assign(school=cycled(*"abcde"))
    frame.loc[:1, ["x", "m1", "m2", "m3", "y"]] = np.nan
    frame.loc[1:4, "school"] = None
    frame.loc[9, "treat"] = np.nan
    sample = sample_of(frame, cluster="school")
    assert sample.left_out == (("no value of any model variable", 2), ("no cluster", 3))
    assert (sample.n_rows, sample.n_clusters, sample.arm[-1], sample.source_rows[-1]) == (75, 5, NO_ARM, 9)


def test_a_follow_up_question_is_no_duplicate_of_its_filter():
    frame = make_trial().assign(x=cycled(0.1, 0.1, 0.7).astype(float))
    assert sample_of(frame.assign(m1=frame.m1.where(frame.x > 0.5))).n_rows == 80


@pytest.mark.parametrize("share", [0, 0.3])
def test_pairwise_correlation_agrees_with_pandas(share):
    frame = (make_trial() + 1e6).mask(np.random.default_rng(0).random((80, 6)) < share).assign(constant=0.1)
    np.testing.assert_allclose(pairwise_correlation(frame.to_numpy())[0], frame.corr(), atol=1e-8)
