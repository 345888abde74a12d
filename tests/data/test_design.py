"""Columns and rows that are not what they pass for."""

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.errors import DesignWarning
from tests.data.trial import MODEL, make_trial, messages, prepared, sample_of

DATA = make_trial(300)
NOISE = np.random.default_rng(1).standard_normal((3, 300))
OBSERVED = "m1 ~ treat + x + treat:x\ny ~ treat + m1 + x"


def design_warnings(data, model=MODEL, **options):
    return [str(each) for each in prepared(data, model, **options).warnings if isinstance(each, DesignWarning)]


def sound_trial(rng):
    """One row for each person: few or many answers, floors, gaps, and numbers that may restart in each site."""
    n, n_items, n_answers = rng.choice([60, 200, 1000, 4000]), rng.choice([1, 2, 3, 5]), rng.choice([0, 2, 3, 5, 7])
    treat, (x, first, second) = rng.integers(2, size=n), rng.standard_normal((3, n))
    med = treat * (0.5 + 0.4 * x) + 0.3 * x + first
    error, shift = rng.choice([0.3, 0.6, 1.0]), rng.choice([0, 1.5])
    data, lines = {"treat": treat}, ["med ~ treat + x + treat:x", "out ~ treat + med + x + age + mood"]
    for name, factor in {"x": x, "med": med, "out": 0.4 * med + second}.items():
        names = [f"{name}{at}" for at in range(n_items)] if n_items > 1 else [name]
        lines += [f"{name} =~ {' + '.join(names)}"] * int(n_items > 1)
        for item in names:
            values = factor + error * rng.standard_normal(n)
            cuts = np.linspace(-2, 2, n_answers + 1)[1:-1] + shift
            values = np.digitize(values, cuts) if n_answers else values.round(rng.choice([1, 3]))
            data[item] = np.where(rng.random(n) < rng.choice([0, 0.1]), np.nan, values)
    data |= {"age": rng.integers(1, rng.choice([3, 18, 60]), n), "mood": rng.integers(1, rng.choice([3, 8]), n)}
    data["id"] = np.arange(n) % (n // rng.choice([1, 1, 4]))
    return pd.DataFrame(data), "\n".join(lines)


def test_sound_data_draw_no_warning():
    rng = np.random.default_rng(0)
    found = [messages(prepared(*sound_trial(rng))) for _ in range(200)]
    phrases = ("too narrow", "linear number", "product of", "throughout the arm")
    assert sum(any(phrase in each for phrase in phrases) for each in found) < 2


def long_format(name="id", people=DATA):
    rows = people.assign(**{name: [f"P{at}" for at in people.index]}).loc[people.index.repeat(3)].reset_index(drop=True)
    return rows.assign(y=rows["y"] + np.random.default_rng(2).standard_normal(len(rows)))


@pytest.mark.parametrize("name", ["id", "Subject", "participant_id", "PROLIFIC_PID"])
def test_several_rows_for_each_person(name):
    data = long_format(name, DATA.round())
    (warning,) = design_warnings(data)
    assert f"900 rows of the data have only 300 values of '{name}'" in warning
    assert f"cluster='{name}'" in warning
    assert design_warnings(data, cluster=name) == []
    assert design_warnings(data.assign(school=data.index // 30), cluster="school") == []
    assert design_warnings(data.assign(rater=data.index % 7), cluster="rater") == [warning]


def test_trials_within_people_with_nothing_in_common():
    data = DATA.sample(frac=1, random_state=0).assign(subject=np.arange(300) // 10)
    assert design_warnings(data) == []
    assert "cluster='subject'" in design_warnings(data.assign(trial=np.arange(300) % 10))[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (long_format("who"), "600 of the 900 rows of the data repeat another in everything but the outcome"),
        (pd.concat([DATA, DATA.head(30)]), "30 of the 330 rows"),
        (pd.concat([DATA.round().clip(-1, 1)] * 2), "repeat another in all of the model's columns"),
    ],
)
def test_copied_rows(data, message):
    (warning,) = design_warnings(data)
    assert message in warning
    assert "cluster=" in warning


def test_columns_that_only_look_like_identifiers():
    in_arm_order = DATA.sort_values("treat", ignore_index=True).eval("m1 = m1 + 3 * treat")
    assert design_warnings(in_arm_order.assign(id=np.arange(300) // 3)) == []
    assert design_warnings(DATA.assign(student=DATA["x"] > 0)) == []


def test_a_title_line_is_not_the_header_of_a_column_outside_the_model(tmp_path):
    data = DATA.assign(site=DATA.index // 10 * 2 + DATA["treat"])
    (tmp_path / "trial.csv").write_text("site,Berlin,,,,,\n" + data.to_csv(index=False))
    (warning,) = design_warnings(tmp_path / "trial.csv")
    assert "each of the 60 groups of 'site' lies in one arm" in warning


def test_a_cluster_covers_copies():
    assert design_warnings(long_format("who"), cluster="who") == []


@pytest.mark.parametrize(
    ("change", "term"),
    [
        ("p = treat * x", "treat:x"),
        ("p = (treat - 0.5) * x", "treat:x"),
        ("treat = 2 * treat - 1\np = treat * x", "treat:x"),
        ("treat = treat + 1\np = treat * x / 7", "treat:x"),
        ("p = m1 * x", "m1:x"),
        ("p = treat * m1", "treat:m1"),
    ],
)
def test_a_product_column_far_from_its_centre_is_refused(change, term):
    data = DATA.assign(x=DATA["x"] + 3, m1=DATA["m1"] + 3).eval(change).round(2)
    with pytest.raises(rb.ModelError, match=f"the column 'p' is the product.*Write '{term}' in its place"):
        prepared(data.assign(x=data["x"].mask(data.index < 9)), OBSERVED + " + p")


def test_products_that_may_be_meant():
    data = DATA.assign(z=NOISE[0] + 2).eval("centred = treat * (x - x.mean())\nboth = x * z\nunseen = treat * z")
    assert "Write 'treat:x' in its place" in messages(prepared(data, OBSERVED + " + centred"))
    assert "If it is a product with the treatment" in design_warnings(data, OBSERVED + " + unseen")[0]
    assert messages(prepared(data, OBSERVED + " + z + both")) == ""


def test_rare_answers_that_coincide_are_no_product():
    data = DATA.assign(a=DATA.index.isin([1, 3]), b=DATA.index.isin([1, 3, 4]))
    assert messages(prepared(data, OBSERVED + " + a + b")) == ""


def test_product_indicators():
    data = DATA.assign(a=DATA["x"] + NOISE[0], b=DATA["x"] + NOISE[1]).eval("ta = treat * a\ntb = treat * b")
    model = "f =~ a + b; tf =~ ta + tb; m1 ~ treat + f + tf; y ~ treat + m1 + f"
    assert "write 'treat:f'" in messages(prepared(data, model))


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), ("no", "yes")])
def test_the_dummy_of_a_third_arm(codes):
    data = DATA.assign(treat=DATA.index % 3 == 1, other=np.where(DATA.index % 3 == 2, *codes[::-1]))
    (warning,) = design_warnings(data, MODEL + "y ~ other")
    assert "put all arms in one column" in warning


def test_a_rare_covariate_may_miss_an_arm_by_chance():
    assert design_warnings(DATA.assign(rare=DATA.index.isin([0, 2, 4, 6])), MODEL + "y ~ rare") == []


@pytest.mark.parametrize(
    ("name", "values", "is_site"),
    [
        ("site", np.arange(300) % 4, True),
        ("schoolID", 100 + 7 * (np.arange(300) % 30), True),
        ("v7", 1 + np.arange(300) % 61, True),
        ("v7", 1 + np.arange(300) // 20, True),
        ("age", 1 + np.arange(300) % 61, False),
        ("v7", 18 + np.arange(300) % 61, False),
        ("v7", 1 + np.arange(300) // 43, False),
        ("v7", np.clip(np.round(15 + 6 * NOISE[0]), 1, 30), False),
        ("school_size", 100 + 7 * (np.arange(300) % 30), False),
    ],
)
def test_codes_of_sites(name, values, is_site):
    found = messages(prepared(DATA.assign(**{name: values}), MODEL + f"y ~ {name}"))
    assert (f"strata='{name}'" in found and f"categorical='{name}'" in found) == is_site


def test_factor_in_the_model_makes_categories():
    data = DATA.assign(site=DATA.index % 3)
    expected = sample_of(data, MODEL + "y ~ site", categorical="site")
    np.testing.assert_array_equal(sample_of(data, MODEL + "y ~ as.factor(site)").values, expected.values)
    assert "categorical in every term" in messages(prepared(data, MODEL + "y ~ factor(site); med ~ site"))


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y %H:%M", "%d-%b-%Y", "%H:%M:%S"])
def test_dates_are_named(form):
    def dated(count):
        dates = pd.Series(pd.to_datetime(DATA.index % count * 90_061, unit="s"))
        return DATA.assign(day=dates.dt.strftime(form) if form else dates)

    assert "'day' holds dates or times" in messages(prepared(dated(20), MODEL + "y ~ day"))
    assert messages(prepared(dated(20), MODEL + "y ~ day", categorical="day")) == ""
    with pytest.raises(rb.DataError, match=r"holds dates or times.*Turn it into a number"):
        prepared(dated(100), MODEL + "y ~ day")


def test_listwise_deletion():
    data = DATA.assign(g=np.where(DATA.index < 5, "gone", np.where(NOISE[0] > 0, "p", "q")), unused=np.nan)
    data.loc[:9, "m2"], data.loc[20, "treat"], data.loc[30, "y"] = np.nan, np.nan, -99
    sample = sample_of(data, MODEL + "y ~ g", missing=["listwise", -99])
    complete = data.drop(columns="unused").replace(-99, np.nan).dropna()
    np.testing.assert_array_equal(sample.values, sample_of(complete, MODEL + "y ~ g").values)
    assert sample.left_out == (("a missing value, under missing='listwise'", 12),)


@pytest.mark.parametrize("word", ["fiml", "ML", "NA"])
def test_names_of_the_default(word):
    found = prepared(DATA.assign(m1=DATA["m1"].mask(DATA.index < 9)), missing=word)
    assert (found.datasets[0][1].n_rows, messages(found)) == (300, "")


def test_a_declared_word_that_occurs_nowhere():
    assert "'listwize', which no used column" in messages(prepared(DATA, missing="listwize"))
