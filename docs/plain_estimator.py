"""RAPSEM as the paper states it, step by step: one mediator, one outcome, linear terms, three items to a factor.

The package computes the same numbers for any model, and much faster. A test holds the two together.
"""

import numpy as np


def first_stage(z):
    """A factor's scores and their error variance Sigma_ee, from its items z (N, 3). The last item is the marker."""
    s = np.cov(z, rowvar=False, ddof=0)
    # Three items reproduce their covariances exactly, so the CFA has a closed form.
    phi = s[0, 2] * s[1, 2] / s[0, 1]
    loadings = np.array([s[0, 2] / phi, s[1, 2] / phi, 1.0])
    psi = np.diag(np.diag(s) - phi * loadings**2)
    # "First Stage": H predicts the marker's error from the contrasts that are free of the factor.
    contrasts = np.column_stack([np.eye(2), -loadings[:2]])
    h = psi[2] @ contrasts.T @ np.linalg.inv(contrasts @ psi @ contrasts.T)
    scoring = np.append(-h, 1 + h @ loadings[:2])
    return (z - z.mean(axis=0)) @ scoring, scoring @ psi[:, 2]


def moments(left, right, eta, sigma_ee):
    """The section "Factor Score Correction": A_0 and -A_1, averaged over the rows.

    A column that is linear in the scores is given by its coefficients on eta = [1, scores], (N, 1 + k). They may
    differ from row to row, as in r * x. `left` and `right` stack such columns: (N, columns, 1 + k).
    """
    a_0 = np.einsum("nia,na,njb,nb->ij", left, eta, right, eta, optimize=True)
    a_1 = np.einsum("nia,ab,njb->ij", left, sigma_ee, right, optimize=True)
    return a_0 / len(eta), -a_1 / len(eta)


def modified_solution(w, xi, y, eta, sigma_ee, tau, v):
    """The section "Modifications for Numerical Stability": the solution of W'(y - Xi alpha) = 0."""
    n = len(eta)
    big_m1, big_m2 = moments(w, xi, eta, sigma_ee)
    m1, m2 = moments(w, y, eta, sigma_ee)
    y1, y2 = moments(y, y, eta, sigma_ee)
    r1 = np.block([[big_m1, m1], [m1.T, y1]])
    r2 = -np.block([[big_m2, m2], [m2.T, y2]])
    # The paper writes R1^(-1/2) R2 R1^(-1/2), which has these eigenvalues wherever it exists.
    largest = np.linalg.eigvals(np.linalg.solve(r1, r2)).real.max()
    share = 1 - tau / n if 1 / largest >= 1 + 1 / n else 1 / largest - 1 / n - tau / n
    share = share if tau else 1.0
    return np.linalg.solve(big_m1 + share * big_m2 + v * np.eye(len(m1)), m1 + share * m2)[:, 0]


def rapsem(r, mediator_items, outcome_items, covariate_items, tau=5.0, v=1e-4):
    """The outcome's coefficients alpha, for [1, r, mediator, covariates]. Every covariate is a moderator."""
    scores, variances = zip(*map(first_stage, [mediator_items, outcome_items, *covariate_items]), strict=True)
    eta = np.column_stack([np.ones(len(r)), *scores])
    sigma_ee = np.diag([0.0, *variances])
    columns = np.tile(np.eye(eta.shape[1]), (len(r), 1, 1))
    one, m, y, x = np.split(columns, [1, 2, 3], axis=1)
    r = np.asarray(r, dtype=float)[:, None, None]

    # The mediator model: m = gamma_0 + gamma_x x + gamma_r r + gamma_xr r x.
    moderated = np.hstack([one, x])
    xi_m = np.hstack([moderated, r * moderated])
    gamma = modified_solution(xi_m, xi_m, m, eta, sigma_ee, tau, v=0.0)

    # "Solving the G-Estimation Equation": a_r = r - E[r], and a_m = (E[m | x, r = 1] - E[m | x, r = 0]) a_r.
    shift = np.einsum("j,nja->na", gamma[moderated.shape[1] :], moderated)[:, None]
    a_r = (r - r.mean()) * one
    a_m = (r - r.mean()) * shift
    w = np.hstack([one, a_r, a_m, x])
    xi_y = np.hstack([one, r * one, m, x])
    return modified_solution(w, xi_y, y, eta, sigma_ee, tau, v)
