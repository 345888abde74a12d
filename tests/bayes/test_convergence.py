import numpy as np
import pytest
from scipy import signal

from rapsem_bayes.bayes.compatibility import load
from rapsem_bayes.bayes.convergence import bulk_ess, check_convergence, r_hat, tail_ess


def chains(memory, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).standard_t(4, (1, 4, 1000)))


@pytest.mark.parametrize("memory", [-0.4, 0.0, 0.5, 0.95])
def test_figures_equal_those_of_arviz(memory):
    arviz, draws = load("arviz"), chains(memory)
    assert r_hat(draws)[0] == pytest.approx(float(arviz.rhat(draws[0])), rel=1e-6)
    assert bulk_ess(draws)[0] == pytest.approx(float(arviz.ess(draws[0])), rel=0.01)
    expected = arviz.ess(draws[0], method="tail", prob=(0.05, 0.95))
    assert tail_ess(draws)[0] == pytest.approx(float(expected), rel=0.01)


@pytest.mark.parametrize(
    ("draws", "divergences", "expected"),
    [
        (chains(0), 0, []),
        (chains(0), 3, ["3 of 4000 draws diverged"]),
        (chains(0) * np.array([1, 1, 1, 2])[:, None], 0, ["R-hat", "effective sample size"]),
        (chains(0.99), 0, ["R-hat", "effective sample size"]),
    ],
)
def test_each_fault_draws_its_warning(draws, divergences, expected):
    with_constant = np.concatenate([draws, np.ones_like(draws)])
    _, warnings = check_convergence(with_constant, {"diverging": np.arange(4000) < divergences})
    assert len(warnings) == len(expected)
    assert all(text in str(warning) for text, warning in zip(expected, warnings, strict=True))


def test_chains_that_never_moved_are_not_taken_for_converged():
    _, warnings = check_convergence(np.ones((3, 2, 100)), {"diverging": np.zeros(200, bool)})
    assert any("R-hat" in str(warning) for warning in warnings)
