import shlex

import numpy as np
import pandas as pd
import pytest

from rapsem_bayes import DataError, OptionError
from rapsem_bayes.data.flags import answer_scales
from tests.data.trial import in_source_order, make_trial, messages, prepared, sample_of

ITEMS = ["m1", "m2", "m3"]
SCALE = ["Never", "Yes, rarely", "Sometimes", "Often", "Always"]
NUMBERS = make_trial(200)
NUMBERS[ITEMS] = (NUMBERS[ITEMS] + 3).round().clip(1, 5)
NUMBERS["m3"] = NUMBERS["m3"].replace(2, 1)
NUMBERS.loc[4, "m1"] = np.nan


def worded(words, **categorical):
    columns = {name: NUMBERS[name].map(dict(enumerate(words, 1))) for name in ITEMS}
    if categorical:
        columns = {name: pd.Categorical(column, words, **categorical) for name, column in columns.items()}
    return NUMBERS.assign(**columns)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (worded(SCALE), {"answers": SCALE}),
        (worded([f" {word.upper()}" for word in SCALE]), {"answers": SCALE}),
        (worded(SCALE), {"answers": {"med": SCALE}}),
        (worded(SCALE), {"answers": dict.fromkeys(ITEMS, SCALE)}),
        (worded(SCALE).fillna({"m1": "No idea"}), {"answers": SCALE, "missing": "No idea"}),
        (worded(["Low", 2, 3, 4, "High"]), {"answers": ["Low", 2, 3, 4, "High"]}),
        (worded(SCALE, ordered=True), {}),
        (worded(SCALE, ordered=False), {"answers": SCALE}),
        (worded(["1 - Not at all", "2", "3", "4", "5 - Very much"]), {}),
        *(
            (worded([form.format(number, word) for number, word in enumerate(SCALE, 1)]), {})
            for form in ("{} = {}", "{}. {}", "({}) {}", "{1} ({0})", "{}-{}", "{} ({})", "{1}\n{0}")
        ),
    ],
)
def test_words_give_the_numbers(data, options):
    found = prepared(data, **options)
    np.testing.assert_array_equal(found.datasets[0][1].values, sample_of(NUMBERS).values)
    assert messages(found) == ""


def test_words_can_be_ordered_categories():
    ((model, _),) = prepared(worded(SCALE), answers=SCALE, ordered=True).datasets
    assert model.coding.ordered == tuple(ITEMS)


@pytest.mark.parametrize(
    "data",
    [
        worded(SCALE),
        worded(SCALE, ordered=False),
        worded(["1 day", "2 days", "1 week", "2 weeks", "3 months"]),
        worded(["1-2 times", "3-4 times", "5-6 times", "7-8 times", "9 or more"]),
        worded(SCALE).assign(y=np.where(NUMBERS["y"] > 0, "well", "ill")),
    ],
)
def test_the_order_is_never_guessed_and_the_command_can_be_copied(data):
    with pytest.raises(DataError, match="order of its answers is not known") as refusal:
        prepared(data)
    flags = shlex.split(str(refusal.value).partition(" (")[2].rpartition(")")[0])
    assert set(flags[::2]) == {"--answers"}
    assert sample_of(data, answers=answer_scales(flags[1::2])).n_rows == 200


def test_a_list_left_in_alphabetical_order_or_unused_draws_a_warning():
    assert "alphabetical order" in messages(prepared(worded(SCALE), answers=sorted(SCALE)))
    assert "had no effect" in messages(prepared(NUMBERS, answers=SCALE))


def test_a_covariate_stays_categorical_unless_its_words_are_listed():
    data = NUMBERS.assign(x=worded(SCALE, ordered=True)["m2"].array[::-1])
    assert "x[Often]" in sample_of(data).columns
    np.testing.assert_array_equal(in_source_order(sample_of(data, answers=SCALE), "x"), NUMBERS["m2"][::-1])


def test_a_word_that_is_not_listed():
    with pytest.raises(DataError, match=r"column 'm1', row \d+: 'Often' is not among the answers.*'Offen'"):
        prepared(worded(SCALE), answers=[word.replace("Often", "Offen") for word in SCALE])


@pytest.mark.parametrize("answers", ["Never", ["a"], ["a", "A"], {"a", "b"}, {"m9": SCALE}, {"m1": 3}])
def test_bad_options(answers):
    with pytest.raises(OptionError, match="answers"):
        prepared(NUMBERS, answers=answers)
