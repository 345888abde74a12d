import numpy as np
import pytest

from rapsem_bayes.data.parcels import deal_items
from rapsem_bayes.errors import DataError, OptionError
from rapsem_bayes.model.parse import parse_model
from tests.data.trial import MODEL, in_source_order, make_trial, messages, prepared, sample_of

ITEMS = [f"y{number}" for number in range(1, 8)]
FIXED = {"y": [ITEMS[:3], ITEMS[3:5], ITEMS[5:]]}


def model_with(items=ITEMS):
    return f"{MODEL}y =~ {' + '.join(items)}\n"


@pytest.fixture
def frame():
    frame = make_trial(300)
    rng = np.random.default_rng(1)
    latent = frame.pop("y")
    return frame.assign(**{item: (3 + latent + rng.normal(size=300)).round().clip(1, 5) for item in ITEMS})


def test_fixed_parcels_are_means_with_the_first_as_marker(frame):
    result = prepared(frame, model_with(), parcels=FIXED)
    ((model, sample),) = result.datasets
    assert sample.columns == (*model.items, *model.observed)
    assert model.items_of("y") == ("y_parcel1", "y_parcel2", "y_parcel3")
    assert [each.fixed for each in model.loadings] == [1, None, None, 1, None, None]
    for name, group in zip(model.items_of("y"), FIXED["y"], strict=True):
        np.testing.assert_allclose(in_source_order(sample, name), frame[group].mean(axis=1))
    assert result.warnings == ()


def test_a_factor_with_fixed_variance_keeps_it(frame):
    ((model, _),) = prepared(frame, model_with(["NA*y1", *ITEMS[1:]]) + "y ~~ 1*y", parcels=FIXED).datasets
    assert [each.fixed for each in model.loadings if each.factor == "y"] == [None] * 3
    assert [(each.left, each.fixed) for each in model.covariances] == [("y", 1)]


@pytest.mark.parametrize("keyed", [["y2"], ["y2", "y3", "y4", "y6", "y7"]])
def test_reverse_keyed_items_follow_the_first(frame, keyed):
    result = prepared(frame.assign(**{item: 6 - frame[item] for item in keyed}), model_with(), parcels={"y": 3})
    expected = sample_of(frame, model_with(), parcels={"y": 3})
    for name in expected.columns:
        np.testing.assert_allclose(in_source_order(result.datasets[0][1], name), in_source_order(expected, name))
    assert f"reversed {str(keyed)[1:-1]} to agree with 'y1'" in messages(result)


def test_unrelated_and_dominant_items_are_named(frame):
    noise = np.resize([1.0, 1, 5, 5], 300)
    doubts = messages(prepared(frame.assign(y4=noise, y5=frame.y5 * 20), model_with(), parcels=FIXED))
    assert "direction of 'y4' is unclear" in doubts
    assert "'y5' has over 5 times" in doubts


def test_a_deal_is_balanced_and_depends_on_the_seed_alone():
    def deal(items, seed, number):
        return deal_items(parse_model(model_with(items), "treat"), {"y": 3}, seed, number)["y"]

    first = deal(ITEMS, 0, 0)
    assert sorted(sum(first, ())) == ITEMS
    assert list(map(len, first)) == [3, 2, 2]
    assert deal(ITEMS[::-1], 0, 0) == first
    assert len({first, deal(ITEMS, 1, 0), deal(ITEMS, 0, 1)}) == 3


def test_each_imputation_gets_a_fresh_deal(frame):
    frame.loc[:9, "y2"] = np.nan
    (model, first), (same_model, second) = prepared(frame, model_with(), parcels={"y": 3}, impute=2).datasets
    assert model == same_model
    assert first.is_complete
    assert (in_source_order(first, "y_parcel1") != in_source_order(second, "y_parcel1"))[10:].any()


def test_a_parcel_with_a_missing_item_is_missing(frame):
    frame.loc[:9, "y2"] = np.nan
    frame.loc[0, frame.columns.difference(["treat", "y1"])] = np.nan
    result = prepared(frame, model_with(), parcels=FIXED)
    sample = result.datasets[0][1]
    assert np.isnan(sample.values).sum() == np.isnan(sample.select(["y_parcel1"])).sum() == 9
    assert sample.left_out == (("no complete parcel or other value", 1),)
    assert "19 answers" in messages(result)
    frame.loc[10:, "y3"] = np.nan
    with pytest.raises(DataError, match="'y1', 'y2', 'y3' does not vary in the 0 rows"):
        prepared(frame, model_with(), parcels=FIXED)


def test_a_parcel_never_takes_a_columns_name(frame):
    model = model_with().replace("m3", "y_parcel1")
    sample = sample_of(frame.rename(columns={"m3": "y_parcel1"}), model, parcels=FIXED)
    np.testing.assert_array_equal(in_source_order(sample, "y_parcel1"), frame.m3)


@pytest.mark.parametrize(
    ("model", "parcels", "message"),
    [
        (model_with(), {"Y": 3}, "Did you mean 'y'"),
        (model_with(), {"y": 7}, "7 parcels need more than its 7 items"),
        (model_with() + "med =~ y3", {"y": 3}, "'y3' also loads on 'med'"),
        (model_with() + "y3 ~~ m1", {"y": 3}, "'m1 ~~ y3'"),
        (model_with() + "y3 ~~ 0.2*y3", {"y": 3}, "'y3 ~~ y3'"),
        (model_with(["y1", "a*y2", "a*y3", "y4"]), {"y": 2}, "'y2' is constrained"),
        (model_with(["y1", "y2", "0.5*y3", "y4"]), {"y": 2}, "'y3' is constrained"),
        (model_with(), {"y": [ITEMS[:3], ITEMS[2:]]}, "'y3' is listed twice"),
        (model_with(), {"y": [ITEMS[:3], ITEMS[4:]]}, "no parcel holds 'y4'"),
        (model_with(), {"y": [ITEMS, ["m1"]]}, "'m1' is not one of its items"),
    ],
)
def test_what_cannot_be_parcelled_is_named(frame, model, parcels, message):
    with pytest.raises(OptionError, match=message):
        prepared(frame, model, parcels=parcels)
