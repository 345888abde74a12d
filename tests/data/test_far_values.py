import numpy as np
import pytest

from rapsem_bayes.data.far_values import far_values

CLEAN = {
    "binary": lambda rng, n: rng.random(n) < 0.3,
    "1-5": lambda rng, n: 1 + rng.binomial(4, 0.55, n),
    "1-7": lambda rng, n: rng.integers(1, 8, n),
    "1-9": lambda rng, n: 1 + rng.binomial(8, 0.8, n),
    "-3 to 3": lambda rng, n: rng.integers(-3, 4, n),
    "no midpoint": lambda rng, n: rng.choice([-2, -1, 1, 2], n),
    "effect coded": lambda rng, n: rng.choice([-1, 1], n),
    "three codes": lambda rng, n: rng.choice([-1, 0, 1], n),
    "slider": lambda rng, n: rng.normal(60, 25, n).round().clip(0, 100),
    "percentile": lambda rng, n: rng.integers(1, 100, n),
    "age": lambda rng, n: rng.integers(18, 66, n),
    "normal": lambda rng, n: rng.normal(size=n),
    "change": lambda rng, n: rng.normal(3, 3, n).round(),
    "income": lambda rng, n: rng.lognormal(10, 1, n).round(),
    "very skewed": lambda rng, n: rng.lognormal(0, 2, n),
    "poisson": lambda rng, n: rng.poisson(2, n),
    "overdispersed": lambda rng, n: rng.negative_binomial(0.3, 0.03, n),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_columns_are_quiet(kind):
    rng = np.random.default_rng(0)
    alarms = [bool(far_values(CLEAN[kind](rng, n).astype(float))) for n in (100, 300, 1000) * 100]
    assert np.mean(alarms) <= 0.01


@pytest.mark.parametrize("count", [1, 10, 60])
@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        *(("1-5", each) for each in ([-99], [99], [999], [9], [-1], [-9], [8, 9], [97, 98, 99], [-99, 9, 999])),
        *(("binary", each) for each in ([-9], [9], [-99, -9, 9, 99], [-9, -8, -7])),
        ("1-7", [9]),
        ("1-9", [99]),
        ("-3 to 3", [-9]),
        ("age", [99]),
        ("slider", [-99, 999]),
        ("normal", [-999, 99.9]),
        ("income", [-99]),
        ("poisson", [77, 88]),
    ],
)
def test_codes_are_named(kind, codes, count):
    clean = CLEAN[kind](np.random.default_rng(1), 300)
    assert far_values(np.r_[np.repeat(codes, count), clean, np.nan]) == codes


def test_slips_that_are_no_usual_code():
    rng = np.random.default_rng(2)
    assert far_values(np.r_[CLEAN["1-5"](rng, 200), 44.0]) == [44]
    assert far_values(np.r_[CLEAN["normal"](rng, 200), -1234.5]) == [-1234.5]
    assert far_values(np.r_[CLEAN["binary"](rng, 200), -1.0, -1.0]) == [-1]
    assert far_values(np.r_[np.arange(1.0, 50), 5001], codes_only=True) == []
