"""What must not change the answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import case, effect, fit, row

CASES = ["paper_joint", "mixed", "likert_reversed", "missing_items", "heywood", "two_mediators"]
quick = settings(max_examples=3, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)


def table(model, data, **keywords):
    """Estimates and intervals, in an order and a spelling that do not depend on the model's."""
    tidy = fit(model, data, n_boot=30, **keywords).tidy()
    tidy["rhs"] = [":".join(sorted(term.split(":"))) for term in tidy["rhs"]]
    return tidy.set_index(["method", "lhs", "rhs"]).sort_index()[["estimate", "std_error", "ci_lower", "ci_upper"]]


def assert_same(first, second):
    assert list(first.index) == list(second.index)
    np.testing.assert_allclose(first["estimate"], second["estimate"], atol=1e-7)
    np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize("name", CASES)
@quick
@given(seed=seeds)
def test_order_of_rows_and_columns(name, seed):
    model, data = case(name)
    shuffled = data.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    assert_same(table(model, data), table(model, shuffled))


@pytest.mark.parametrize("name", CASES)
@quick
@given(seed=seeds)
def test_order_of_lines_terms_and_non_marker_items(name, seed):
    model, data = case(name)
    generator = np.random.default_rng(seed)
    lines = []
    for line in generator.permutation(model.strip().splitlines()):
        lhs, operator, rhs = line.split(" ", 2)
        parts = [":".join(generator.permutation(term.split(":"))) for term in rhs.split(" + ")]
        fixed = 1 if operator == "=~" else 0
        rhs = " + ".join([*parts[:fixed], *generator.permutation(parts[fixed:])])
        lines.append(f"{rhs} ~~ {lhs}" if operator == "~~" else f"{lhs} {operator} {rhs}")
    assert_same(table(model, data), table("\n".join(lines), data))


@pytest.mark.parametrize("name", CASES)
@quick
@given(seed=seeds)
def test_origins_of_items(name, seed):
    model, data = case(name)
    columns = [column for column in data if column not in ("treat", "female")]
    moved = data.assign(**(data[columns] + np.random.default_rng(seed).uniform(-1e4, 1e4, len(columns))))
    assert_same(table(model, data), table(model, moved))


@pytest.mark.parametrize("name", CASES)
@quick
@given(seed=seeds)
def test_units_of_items_when_standardized(name, seed):
    model, data = case(name)
    columns = [column for column in data if column not in ("treat", "female")]
    scaled = data.assign(**(data[columns] * 10 ** np.random.default_rng(seed).uniform(-3, 3, len(columns))))
    assert_same(table(model, data, standardize=True), table(model, scaled, standardize=True))


@pytest.mark.parametrize("coding", [{0: -1, 1: 1}, {0: 1, 1: 2}, {0: "control", 1: "therapy"}, {0: 7, 1: 3}])
def test_effects_under_any_coding_of_the_treatment(coding):
    model, data = case("mixed")
    options = {"n_boot": 50, "ridge": 0, "tau": 0}
    recoded = fit(model, data.assign(treat=data["treat"].map(coding)), control=coding[0], **options)
    columns = ["estimate", "ci_lower", "ci_upper"]
    np.testing.assert_allclose(recoded.effects()[columns], fit(model, data, **options).effects()[columns], atol=1e-5)


def test_direct_effect_is_twice_the_coefficient_under_effect_coding():
    result = fit(*case("paper"), n_boot=0)
    assert effect(result, "direct").estimate == pytest.approx(2 * row(result, "out", "treat").estimate)


def test_standardized_index_is_that_of_a_standardized_fit_in_any_units():
    model, data = case("mixed")
    expected = 1 / fit(model, data, n_boot=0, standardize=True).condition_number["out"]
    for scale in (1, 100):
        scaled = data.assign(**(data.drop(columns=["treat", "female"]) * scale))
        index = fit(model, scaled, n_boot=0).to_dict()["inverse_kappa_standardized"]["out"]
        assert index == pytest.approx(expected, rel=1e-6)
