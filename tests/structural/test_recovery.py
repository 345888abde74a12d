"""The whole model class recovers a known truth from unreliable items, and fails without the correction."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from tests.support import codes, effect, fit, items, row

N = 200_000
# Each item has reliability 0.5 or less.
ERROR_SD = 1.0
MEASUREMENT = "x1 =~ a1 + a2 + a3\nx2 =~ b1 + b2 + b3\nmed =~ m1 + m2 + m3\nout =~ y1 + y2 + y3\n"
MEDIATOR = {"treat": 0.5, "x1": 0.5, "x2": -0.3, "treat:x1": 0.6, "treat:x2": 0.7}
OUTCOME = {"treat": 0.2, "med": 0.4, "x1": 0.3, "x2": 0.2}
TOLERANCE = 0.04


@dataclass
class Trial:
    model: str
    data: pd.DataFrame
    truth: dict


def simulated(mediator, outcome, arms=2):
    generator = np.random.default_rng(11)
    arm, site = generator.integers(0, arms, N), generator.integers(0, 3, N)
    u, x1, noise = generator.standard_normal((3, N))
    values = {"x1": x1, "x2": 0.3 * x1 + 0.95 * noise, "treat": arm}
    values |= {f"treat[{level}]": arm == level for level in (1, 2)} | {"site[b]": site == 1, "site[c]": site == 2}
    lines, truth = [], {}
    for lhs, terms in (("med", mediator), ("out", outcome)):
        total = sum(size * np.prod([values[name] for name in term.split(":")], axis=0) for term, size in terms.items())
        total = total + 0.6 * u + 0.5 * generator.standard_normal(N)
        values[lhs] = total - total.mean()
        spelled = (":".join(name.split("[")[0] for name in term.split(":")) for term in terms)
        lines.append(f"{lhs} ~ {' + '.join(dict.fromkeys(spelled))}")
        truth |= {(lhs, term): size for term, size in terms.items()}
    data = {"treat": arm, "site": np.array(list("abc"))[site]}
    for prefix, factor in zip("abmy", ("x1", "x2", "med", "out"), strict=True):
        data |= items(generator, prefix, values[factor], ERROR_SD)
    return Trial(MEASUREMENT + "\n".join(lines), pd.DataFrame(data), truth)


def largest_error(trial, **options):
    tidy = fit(trial.model, trial.data, n_boot=0, control=0, **options).tidy()
    tidy = tidy[(tidy["method"] == "rapsem") | (tidy["lhs"] == "med")].set_index(["lhs", "rhs"])
    return max(abs(tidy.loc[key, "estimate"] - value) for key, value in trial.truth.items())


THREE_ARMS = {"treat[1]": 0.5, "treat[2]": -0.3, "x1": 0.5, "x2": -0.3, "treat[1]:x1": 0.8, "treat[2]:x1": -0.5}
SITES = {"site[b]": 0.3, "site[c]": -0.2}
DESIGNS = {
    "first order": (MEDIATOR, OUTCOME),
    "product of covariates": (MEDIATOR | {"x1:x2": 0.3}, OUTCOME | {"x1:x2": 0.4}),
    "square": (MEDIATOR | {"x1:x1": 0.3}, OUTCOME | {"x1:x1": -0.3}),
    "cube": (MEDIATOR, OUTCOME | {"x1:x1": 0.2, "x1:x1:x1": 0.15}),
    "three-way instrument": (MEDIATOR | {"x1:x2": 0.2, "treat:x1:x2": 0.5}, OUTCOME | {"x1:x2": 0.2}),
    "three-way term in both": (
        MEDIATOR | {"x1:x2": 0.2, "treat:x1:x2": 0.5},
        OUTCOME | {"x1:x2": 0.2, "treat:x1:x2": 0.3},
    ),
    "treatment by mediator": (MEDIATOR, OUTCOME | {"treat:med": 0.3}),
    "mediator by covariate": (MEDIATOR, OUTCOME | {"med:x1": 0.3}),
    "three arms": (THREE_ARMS, {"treat[1]": 0.2, "treat[2]": 0.5, "med": 0.4, "x1": 0.3, "x2": 0.2}, 3),
    "categories": (MEDIATOR | SITES | {"treat:site[b]": 0.4, "treat:site[c]": -0.4}, OUTCOME | SITES),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_recovers_the_truth_only_with_the_correction(name, monkeypatch):
    trial = simulated(*DESIGNS[name])
    assert largest_error(trial) < TOLERANCE
    monkeypatch.setattr("rapsem_bayes.structural.modification.shrink_factor", lambda raw, *_: np.zeros(len(raw)))
    tidy = fit(trial.model, trial.data, n_boot=0, control=0).tidy().query("method == 'rapsem' and rhs != '1'")
    assert max(abs(each.estimate - trial.truth["out", each.rhs]) for each in tidy.itertuples()) > TOLERANCE


def test_the_uncorrected_estimator_shows_the_confounding():
    trial = simulated(MEDIATOR, OUTCOME)
    # The confounder's variance over that of the mediator given treatment and covariates.
    bias = 0.36 / (0.36 + 0.25 + 0.25 * (0.6**2 + 0.7**2 + 2 * 0.3 * 0.6 * 0.7))
    assert row(fit(trial.model, trial.data, n_boot=0), "out", "med", "uncorrected").estimate == pytest.approx(
        0.4 + bias, abs=0.02
    )


def test_missing_items_with_a_latent_product():
    trial = simulated(*DESIGNS["product of covariates"])
    gaps = np.random.default_rng(0).random((N, 4)) < 0.4
    trial.data[["a2", "b1", "m3", "y1"]] = trial.data[["a2", "b1", "m3", "y1"]].mask(gaps)
    assert largest_error(trial) < TOLERANCE


def test_errors_that_covary_between_mediator_and_outcome():
    trial = simulated(MEDIATOR, OUTCOME)
    shared = np.random.default_rng(1).standard_normal(N)
    trial.data[["m2", "y2", "a3"]] += shared[:, None]
    trial.model += "\nm2 ~~ y2 + a3\ny2 ~~ a3"
    assert largest_error(trial) < TOLERANCE


def test_covariates_that_act_alike_cannot_serve_two_terms():
    alike = {"treat": 0.5, "x1": 0.3, "x2": 0.3, "treat:x1": 0.5, "treat:x2": 0.5}
    trial = simulated(alike, OUTCOME | {"treat:med": 0.3})
    result = fit(trial.model, trial.data, n_boot=0)
    assert result.instruments()["f"].min() > 1000
    assert result.instruments()["weak"].all()
    assert "weak_instrument" in codes(result)


def test_effects_with_interactions_at_stated_values():
    trial = simulated(MEDIATOR, OUTCOME | {"treat:med": 0.3, "med:x1": 0.2})
    result = fit(trial.model, trial.data, n_boot=0)
    near = {"abs": 0.03}
    assert effect(result, "mediator", arm="0", at="average").estimate == pytest.approx(0.4, **near)
    assert effect(result, "mediator", arm="1", at="average").estimate == pytest.approx(0.7, **near)
    # E[(0.7 + 0.2 x1) (0.5 + 0.6 x1 + 0.7 x2)], with cov(x1, x2) = 0.3.
    assert effect(result, "indirect").estimate == pytest.approx(0.35 + 0.2 * (0.6 + 0.21), **near)
    means = trial.data.groupby("treat")["y1"].mean()
    assert effect(result, "total").estimate == pytest.approx(means[1] - means[0], **near)
    at_one = result.effects(at={"x1": 1, "x2": -1})
    assert effect(result, "indirect", table=at_one).estimate == pytest.approx(0.9 * 0.4, **near)
    assert effect(result, "direct", table=result.effects(at={"med": 2})).estimate == pytest.approx(0.8, abs=0.06)
    assert {"x1", "med"} == {text.split()[0] for text in result.effects()["at"] if text != "average"}


def test_serial_mediators():
    generator = np.random.default_rng(2)
    treat = generator.integers(0, 2, N)
    x, z, u, e1, e2, e3 = generator.standard_normal((6, N))
    m = treat * (0.5 + x) + u + e1
    n = 0.5 * m + treat * (0.2 + z) + e2
    data = pd.DataFrame({"treat": treat, "x": x, "z": z, "m": m, "n": n, "y": 0.3 * m + 0.4 * n + u + e3})
    result = fit("m ~ treat + x + treat:x; n ~ treat + m + z + treat:z; y ~ treat + m + n + x + z", data, n_boot=0)
    assert effect(result, "indirect", mediator="m").estimate == pytest.approx(0.3 * 0.5, abs=0.02)
    assert effect(result, "indirect", mediator="n").estimate == pytest.approx(0.4 * 0.45, abs=0.02)
