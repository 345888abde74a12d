import numpy as np
import pandas as pd
import pytest

from rapsem_bayes.data.matching import complete
from rapsem_bayes.errors import DataError, OptionError
from rapsem_bayes.uncertainty.distribution import Normal, Pooled
from tests.data.trial import MODEL, make_trial, messages, prepared, sample_of


def with_gaps(frame, names=("m1", "x", "y"), share=0.15):
    rng = np.random.default_rng(5)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < share) for name in names})


def imputed(frame, model=MODEL, impute=2, **options):
    return [sample for _, sample in prepared(frame, model, impute=impute, **options).datasets]


def test_observed_values_stay_and_discrete_ones_come_from_the_same_arm():
    frame = make_trial().round()
    frame = with_gaps(frame.assign(m1=frame.m1 + frame.treat / 2))
    before = sample_of(frame)
    seen = ~np.isnan(before.values)
    first, second = imputed(frame)
    assert first.is_complete
    assert (first.values != second.values).any()
    np.testing.assert_array_equal(first.values[seen], before.values[seen])
    for arm in (0, 1):
        for filled, observed in zip(first.values[first.arm == arm].T, before.values[before.arm == arm].T, strict=True):
            assert np.isin(filled, observed).all()


@pytest.mark.parametrize("decimals", [0, 4])
def test_only_the_seed_decides_the_draws(decimals):
    frame = with_gaps(make_trial(120).round(decimals))
    names = ["m1", "m2", "m3", "x", "y"]
    expected = imputed(frame)[1].select(names)
    shuffled = imputed(frame.sample(frac=1, random_state=0), MODEL.replace("m2 + m3", "m3 + m2"), impute=3)
    np.testing.assert_array_equal(shuffled[1].select(names), expected)
    rescaled = imputed(frame.assign(m1=frame.m1 * 1e6 + 3, x=frame.x / 7000))[1].select(names)
    np.testing.assert_allclose(rescaled, expected * [1e6, 1, 1, 1 / 7000, 1] + [3, 0, 0, 0, 0])
    assert (imputed(frame, seed=1)[1].select(names) != expected).any()


def test_dummies_stay_one_category_and_follow_the_predictors():
    frame = make_trial(600)
    frame["x"] = np.select([frame.m2 > 1, frame.y > 0], ["b", "c"], "a")
    gaps = with_gaps(frame, ["x"], 0.3)
    sample = imputed(gaps)[0]
    dummies = sample.select(["x[b]", "x[c]"])
    assert set(map(tuple, dummies)) == {(0, 0), (1, 0), (0, 1)}
    right = np.array(list("abc"))[(dummies @ [1, 2]).astype(int)] == frame.x.to_numpy()[sample.source_rows]
    assert right[gaps.x.isna().to_numpy()[sample.source_rows]].mean() > 0.65


def test_the_interaction_survives_and_selection_is_undone():
    frame = make_trial(6000)
    hidden = np.random.default_rng(1).random(6000) < np.where(frame.m2 > 0.3, 0.6, 0.05)
    gaps = frame.assign(m1=frame.m1.mask(hidden))
    assert abs(gaps.m1.mean() - frame.m1.mean()) > 0.3
    for sample in imputed(gaps):
        for arm in (0, 1):
            x, m1 = sample.select(["x", "m1"])[sample.arm == arm].T
            full = frame[frame.treat == arm]
            np.testing.assert_allclose(np.polyfit(x, m1, 1), np.polyfit(full.x, full.m1, 1), atol=0.05)


@pytest.mark.parametrize("is_discrete", [False, True])
def test_imputations_vary_as_the_posterior_does(is_discrete):
    """With half of y missing, a draw without parameter uncertainty would have half of this variance."""
    rng = np.random.default_rng(3)
    x = rng.integers(2, size=400) if is_discrete else rng.normal(size=400)
    noise = rng.normal(size=400)
    values = np.column_stack([x, np.where(np.arange(400) < 200, x + noise, np.nan)])
    means = [complete(values, np.arange(2), rng)[200:, 1].mean() for _ in range(200)]
    assert np.var(means) / (noise[:200].var() * 2 / 200) == pytest.approx(1, abs=0.3)


def test_rubins_rules_hold_under_missing_at_random():
    rng = np.random.default_rng(4)
    errors, variances = [], []
    for _ in range(100):
        x = rng.normal(size=200)
        y = np.where(rng.random(200) < 1 / (1 + np.exp(0.7 - 0.7 * x)), np.nan, 0.6 * x + rng.normal(size=200))
        completed = [complete(np.column_stack([x, y]), np.arange(2), rng)[:, 1] for _ in range(5)]
        pooled = Pooled(tuple(Normal(np.r_[each.mean()], np.diag([each.var() / 199])) for each in completed), 199)
        errors.append(pooled.estimate[0])
        variances.append(pooled.covariance[0, 0])
    # Both bounds are three Monte Carlo standard errors; the observed rows alone are off by -0.14.
    assert abs(np.mean(errors)) < 0.03
    assert np.sqrt(np.mean(variances)) / np.std(errors) == pytest.approx(1, abs=0.21)


def test_collinear_and_constant_columns():
    frame = make_trial(200)
    frame["m3"] = frame.m1 + frame.m2
    frame.loc[frame.treat == 0, "x"] = 0.1
    for sample in imputed(with_gaps(frame, ["x", "y"])):
        assert sample.is_complete
        assert (sample.select(["x"])[sample.arm == 0] == 0.1).all()


def test_few_values_warn_and_none_are_refused():
    frame = make_trial()
    frame.loc[(frame.treat == 0) & (frame.index > 0), "y"] = np.nan
    assert "the arm '0' has too few values of 'y'" in messages(prepared(frame, impute=2))
    frame.loc[0, "y"] = np.nan
    with pytest.raises(DataError, match="cannot impute 'y' in the arm '0'"):
        imputed(frame)


def test_rows_without_a_treatment_are_left_out():
    frame = with_gaps(make_trial()).assign(school=np.arange(80) // 4)
    frame.loc[:3, "treat"] = np.nan
    sample = imputed(frame, cluster="school")[0]
    assert (sample.n_rows, sample.n_clusters) == (76, 19)
    assert sample.left_out == (("no treatment, so no arm to impute in", 4),)


def test_warnings_say_what_was_done_and_what_is_not_honoured():
    frame = with_gaps(make_trial()).assign(school=np.arange(80) // 4)
    (plain,) = prepared(frame, impute=2).warnings
    assert f"imputed {frame.isna().sum().sum()} missing values" in str(plain)
    doubts = messages(prepared(frame, MODEL + "y ~ med:x + treat:med", impute=2, cluster="school"))
    assert "ignores clusters" in doubts
    assert "does not preserve 'med:x', whose" in doubts


def test_complete_data_give_one_data_set():
    result = prepared(make_trial(), impute=20)
    assert len(result.datasets) == 1
    assert "nothing to impute" in messages(result)


def test_a_list_of_frames_and_files(tmp_path):
    frame = make_trial()
    frame.assign(y=frame.y + 1).to_csv(tmp_path / "second.csv")
    result = prepared([frame, tmp_path / "second.csv"])
    (model, first), (same_model, second) = result.datasets
    np.testing.assert_allclose(second.select(["y"]), first.select(["y"]) + 1)
    assert (same_model, result.input_paths, result.warnings) == (model, (tmp_path / "second.csv",), ())
    assert "agree in all" in messages(prepared((frame, frame)))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda frame: frame[:70], "1 and 2 differ in the number of rows: 80 against 70"),
        (lambda frame: frame.assign(treat=frame.treat + 1), "the arms"),
        (lambda frame: frame.assign(x=pd.cut(frame.x, 3, labels=list("abc"))), "the categories"),
        (lambda frame: frame.assign(x=frame.x > 0), "two-valued"),
        (with_gaps, "missing values"),
        (lambda frame: frame.drop(columns="y"), "data set 2: .*'y' is not a column"),
    ],
)
def test_lists_that_disagree_are_refused(other, message):
    with pytest.raises(DataError, match=message):
        prepared([make_trial(), other(make_trial())])


def test_lists_that_cannot_be_pooled():
    for data in ([], [make_trial()]):
        with pytest.raises(DataError, match="at least 2"):
            prepared(data)
    with pytest.raises(OptionError, match="impute=5 contradicts"):
        prepared([make_trial()] * 2, impute=5)


def test_a_scale_that_is_missing_as_a_whole_keeps_its_spread():
    rng = np.random.default_rng(6)
    x = rng.normal(size=2000)
    items = (0.5 * x + rng.normal(size=2000))[:, None] + 0.2 * rng.normal(size=(2000, 4))
    values = np.column_stack([x, np.where(np.arange(2000)[:, None] < 1500, items, np.nan)])
    filled = complete(values, np.arange(5), rng)[1500:]
    expected = np.cov(values[:1500], rowvar=False)
    np.testing.assert_allclose(np.cov(filled, rowvar=False), expected, atol=0.25)


def test_a_continuous_variable_is_imputed_beyond_its_donors():
    rng = np.random.default_rng(7)
    x = rng.normal(size=3000)
    y = x + 0.3 * rng.normal(size=3000)
    filled = complete(np.column_stack([x, np.where(x > 1, np.nan, y)]), np.arange(2), rng)[:, 1]
    assert filled[x > 1].mean() == pytest.approx(y[x > 1].mean(), abs=0.1)
