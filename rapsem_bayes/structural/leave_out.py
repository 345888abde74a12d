"""Equations for the mediators' effects without any person's own product, which is what biases many instruments.

Each is [N, D], (..., E, 1 + E), with the solution inv(D) N. NumPy and PyTensor both run this code.
"""

from typing import NamedTuple

from ..linalg import Backend, Tensor


class ModeratorJackknife(NamedTuple):
    """The full sample's `equations`, and what moves them in a replicate.

    A replicate's quadratic form would count the reduced form's noise three times over. So N follows only the misfit
    pi_y - theta pi_m, by `gain` (E, k), which gives the variance of Chao, Swanson, Hausman, Newey and Woutersen (2012).
    `by_direct_effect` (E, k) is N's change per unit of an instrument's direct effect.
    """

    equations: Tensor
    reduced_form: Tensor
    direction: Tensor
    gain: Tensor
    by_direct_effect: Tensor

    def at(self, reduced_form: Tensor, backend: Backend) -> Tensor:
        shift = ((reduced_form - self.reduced_form) @ self.direction) @ self.gain.mT
        moved = self.equations[:, :1] + shift[..., None]
        return backend.xp.concatenate([moved, backend.xp.zeros_like(moved) + self.equations[:, 1:]], axis=-1)


class SiteSums(NamedTuple):
    """What each of S sites adds to the regression of its effects on t = [outcome, mediators] on H controls.

    The controls are the contrasts of the outcome's terms with the treatment, and absorb its mean direct effect.

    products:      (S, H + 1 + E, H + 1 + E) of the site's contrasts, weighted by their precision
    noise:         (S, 1 + E, 1 + E) the part of those that is sampling covariance: its people's own products
    control_noise: (S, H, H, 1 + E, 1 + E) the same, as far as the controls absorb it
    shares:        (S,) of the observed row weights

    An arm with one cluster has no sampling covariance of its own, and borrows the mean in that arm of the other sites:
    `lent` (S, A, 1 + E, 1 + E) by the sites that `lend` (S, A), times `borrowed` (S, A) or `control_borrowed`
    (S, A, H, H).
    """

    products: Tensor
    noise: Tensor
    control_noise: Tensor
    shares: Tensor
    lent: Tensor
    lend: Tensor
    borrowed: Tensor
    control_borrowed: Tensor

    def moments(self, counts: Tensor, n_controls: int, backend: Backend) -> tuple[Tensor, Tensor]:
        """With each site taken `counts` (..., S) times: the products net of the controls, and the noise in them."""

        def total(values: Tensor, by: Tensor = counts) -> Tensor:
            return backend.xp.tensordot(by, values, 1)

        products, lent = total(self.products), total(self.lent) / (total(self.lend) + 1e-300)[..., None, None]
        noise = total(self.noise) + (total(self.borrowed)[..., None, None] * lent).sum(axis=-3)
        if not n_controls:
            return products, noise
        inverse, crossed = (
            backend.inverse(products[..., :n_controls, :n_controls]),
            products[..., :n_controls, n_controls:],
        )
        absorbed = (total(self.control_noise, counts**2) * inverse[..., None, None]).sum(axis=(-4, -3))
        borrowed = (total(self.control_borrowed, counts**2) * inverse[..., None, :, :]).sum(axis=(-2, -1))
        absorbed += (borrowed[..., None, None] * lent).sum(axis=-3)
        return products[..., n_controls:, n_controls:] - crossed.mT @ inverse @ crossed, noise - absorbed


LeaveOut = ModeratorJackknife | SiteSums
