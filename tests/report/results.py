"""Results of every shape that a plot or a report must cope with, each fitted once."""

from dataclasses import replace
from functools import cache

import numpy as np

import rapsem_bayes as rb
from rapsem_bayes.inference.result import MethodResult
from rapsem_bayes.uncertainty.distribution import Draws
from tests.support import OBSERVED_MODEL, compare, fit, observed_trial

MARKUP = "<img src=x onerror=alert(1)>"
DOLLARS = r"_$\frac{ 信頼 $"
LONG = "a_name_without_any_place_to_break_" * 3


@cache
def observed(n_boot=200, interval="bootstrap", **design):
    return fit(OBSERVED_MODEL, observed_trial(**design), n_boot=n_boot, interval=interval)


def weak():
    return observed(strength=(0.0, 0.0))


@cache
def awkward_names():
    data = observed_trial(600).rename(columns={"m": DOLLARS, "x1": LONG, "y": "<b>y</b>"})
    data["treat"] = np.where(data["treat"] == 1, MARKUP, "$x^{$")
    data["x2"] = np.array(["$a_{$", "</td><script>alert(1)</script>", "Ελ"])[np.digitize(data["x2"], [-0.5, 0.5])]
    model = (
        f'"{DOLLARS}" ~ treat + {LONG} + x2 + treat:{LONG} + treat:x2\n"<b>y</b>" ~ treat + "{DOLLARS}" + {LONG} + x2'
    )

    def broken(model, data, treatment):
        raise ValueError(MARKUP)

    return compare(model, data, methods=["rapsem", rb.Method("_$own{$", broken)], control="$x^{$", n_boot=100)


@cache
def awkward_sites():
    data = observed_trial().assign(site=[f"{DOLLARS}{number % 25}" for number in range(1500)])
    model = f'"{DOLLARS}" ~ treat + treat:site\ny ~ treat + "{DOLLARS}"'
    return compare(model, data.rename(columns={"m": DOLLARS}), methods="rapsem", strata="site", n_boot=100)


@cache
def large_model():
    """Three arms, two mediators, two outcomes and a treatment-mediator product."""
    generator = np.random.default_rng(1)
    arm = generator.integers(0, 3, 1500)
    x1, x2, *errors = generator.standard_normal((6, len(arm)))
    m1 = (arm == 1) * (0.5 + x1) - (arm == 2) * x2 + x1 + errors[0]
    m2 = (arm == 1) * x2 + (arm == 2) * (0.3 + x1) + errors[1]
    data = observed_trial().assign(treat=np.array(["none", "low", "high"])[arm], x1=x1, x2=x2, m1=m1, m2=m2)
    data = data.assign(y1=0.4 * m1 - 0.3 * m2 + errors[2], y2=0.2 * m2 + errors[3])
    model = """
    m1 ~ treat + x1 + x2 + treat:x1 + treat:x2
    m2 ~ treat + x1 + x2 + treat:x1 + treat:x2
    y1 ~ treat + m1 + m2 + x1 + x2
    y2 ~ treat + m2 + treat:m2 + x1 + x2
    """
    return fit(model, data, control="none", n_boot=100)


@cache
def latent(**keywords):
    """With missing items and 40 schools."""
    trial = rb.simulate(400, theta_m=0.3, gamma=0.3, delta_u=0.2)
    data = trial.data.assign(school=np.arange(400) % 40)
    data.loc[:29, "m2"] = np.nan
    return fit(trial.model, data, **{"n_boot": 60} | keywords)


@cache
def with_posterior():
    """Cauchy draws stand in for a sampler's, which would take a minute to compile."""
    estimation = compare(OBSERVED_MODEL, observed_trial(), methods=["rapsem", "uncorrected"], n_boot=200)._estimation
    twin = estimation.result("rapsem")
    noise = 0.05 * np.random.default_rng(0).standard_cauchy((2000, len(twin.quantities)))
    draws = Draws.posterior(twin.distribution.estimate + noise)
    result = MethodResult("bayes_iv", twin.quantities, draws, twin.n_used, posterior=object())
    sampler = {
        "draws": 500,
        "tune": 300,
        "chains": 4,
        "priors": {"direct_effect": (0.0, 0.05), "residual_correlation": 0.2},
    }
    return rb.Comparison(
        replace(
            estimation,
            results=(*estimation.results, result),
            options=replace(estimation.options, sampler=sampler),
            assumes_no_confounding={**estimation.assumes_no_confounding, "bayes_iv": False},
        )
    )


def own_method(model, data, treatment):
    return {"lhs": "y", "rhs": "m", "estimate": 0.5, "std_error": 0.1}


@cache
def without_rapsem(model=OBSERVED_MODEL, methods=()):
    return compare(model, observed_trial(400), methods=[*methods, own_method])
