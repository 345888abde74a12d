"""The quasi-posterior against the Anderson-Rubin statistic, which it is built to follow."""

import numpy as np
import pytest
from scipy import optimize

from rapsem_bayes.bayes.fit import fit_bayes
from rapsem_bayes.bayes.graph import log_density
from rapsem_bayes.bayes.moments import MomentAnalysis
from rapsem_bayes.bayes.settings import Priors
from rapsem_bayes.errors import EstimationError
from rapsem_bayes.options import Options
from tests.bayes.trials import (
    MEDIATOR,
    assert_gradient_equals_finite_differences,
    bind,
    codes,
    draws_of,
    nearby,
    observed,
    run,
    short,
)

OBSERVED = "med ~ treat + base + age + treat:base + treat:age\nout ~ treat + med + base + age"


def anderson_rubin(data, effect):
    """The robust score statistic of the interactions in the regression of out - effect * med."""
    controls = np.column_stack([np.ones(len(data)), data[["treat", "base", "age"]]])
    columns = np.column_stack([data.out - effect * data.med, data.treat * data.base, data.treat * data.age])
    residuals = columns - controls @ np.linalg.lstsq(controls, columns)[0]
    scores = residuals[:, :1] * residuals[:, 1:]
    return len(data) * scores.mean(axis=0) @ np.linalg.solve(np.cov(scores.T), scores.mean(axis=0))


@pytest.mark.parametrize("strength", [0.0, 0.06])
def test_with_weak_instruments_the_marginal_density_follows_the_statistic_into_the_tails(strength):
    data = observed(n=1000, correlation=0.7, strength=strength)
    analysis = MomentAnalysis(*bind(data, OBSERVED), Priors(coefficient_sd=1000), Options())
    density, point = log_density(analysis.target), np.array(analysis.parameters.starts)
    (effect,) = analysis.watched
    others = np.delete(np.eye(len(point)), effect, axis=0)
    gaps = []

    def loss(step):
        value, gradient = density(point + step @ others)
        return -value, -others @ gradient

    for value in np.linspace(-3, 3, 7):
        # The other coefficients are nearly normal, so Laplace's method integrates them out.
        point[effect] = value
        point -= np.linalg.lstsq(analysis.slopes @ others.T, analysis.at_zero + analysis.slopes @ point)[0] @ others
        peak = optimize.minimize(loss, np.zeros(len(others)), jac=True)
        curvature = optimize.approx_fprime(peak.x, lambda step: loss(step)[1], 1e-6)
        marginal = -peak.fun - np.linalg.slogdet(curvature)[1] / 2
        gaps.append(marginal + anderson_rubin(data, analysis.quantities(point[None])[MEDIATOR][0]) / 2)
    # Each log residual SD too many or too few would make the gaps vary by about 2.
    assert np.ptp(gaps) < 0.2


def test_the_draws_follow_the_prior_times_the_anderson_rubin_likelihood():
    data = observed(n=1000, correlation=0.7, strength=0.3)
    unit = data.out.std() / data.med.std()
    grid = np.linspace(-0.5, 1, 151) * unit
    log_density = [-(anderson_rubin(data, effect) + (effect / unit) ** 2) / 2 for effect in grid]
    mass = np.exp(log_density - np.max(log_density))
    distribution = (np.cumsum(mass) - mass / 2) / mass.sum()
    priors = Priors(coefficient_sd=100, mediator_effect=(0, 1))
    draws = draws_of(run("bayes_moments", data, OBSERVED, draws=2000, tune=300, priors=priors), MEDIATOR)
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    assert np.interp(np.quantile(draws, shares), grid, distribution) == pytest.approx(shares, abs=0.05)


def test_gradient_equals_finite_differences():
    bound = bind(observed(n=300), OBSERVED)
    target = MomentAnalysis(*bound, Priors(direct_effect=(0.05, 0.1)), Options()).target
    assert_gradient_equals_finite_differences(target, nearby(target.parameters, 0, 0.2), atol=1e-5)


def test_copies_of_a_row_in_one_cluster_add_no_information():
    data = observed(n=500).assign(person=np.arange(500))
    copies = data.loc[data.index.repeat(4)].assign(out=lambda frame: frame.out + np.arange(2000) * 1e-9)
    clustered = fit_bayes(*bind(copies, OBSERVED, cluster="person"), short(), "bayes_moments")
    single = run("bayes_moments", data, OBSERVED)
    assert draws_of(clustered, MEDIATOR).std() == pytest.approx(draws_of(single, MEDIATOR).std(), rel=0.2)


def test_few_clusters_are_warned_about_and_too_few_refused():
    def fit(clusters):
        data = observed(n=500).assign(school=np.arange(500) % clusters)
        return fit_bayes(*bind(data, OBSERVED, cluster="school"), short(), "bayes_moments")

    assert "replicates" in codes(fit(25))
    with pytest.raises(EstimationError, match="clusters"):
        fit(6)
