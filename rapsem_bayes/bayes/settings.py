"""The priors and the sampler's settings, checked without loading PyMC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from ..errors import OptionError, quoted, suggestion
from ..machine import require_memory
from ..options import real_number, whole_number

MAX_DRAWS = 1_000_000
MAX_CHAINS = 64
# At the peak of a fit. A step of the warm-up is held only by the sampler, and costs a fraction of a draw.
BYTES_PER_DRAW, BYTES_PER_DRAWN_PARAMETER, WARM_UP_SHARE = 1700, 65, 0.25
SD_RANGE = (1e-6, 1e3)
MAX_CORRELATION = 0.99

# A value that is known, or the mean and SD of a prior.
Belief = float | tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors on the standardized scale. A pair is a mean and an SD; a single number fixes the value.

    coefficient_sd:       of each regression coefficient, around zero
    mediator_effect:      a pair that replaces that prior for each mediator's effect on an outcome
    loading_sd:           of each free loading, around zero
    log_residual_sd:      of the logarithm of each residual SD, around log(0.6)
    residual_correlation: between each mediator's and each outcome's residual. None leaves it to the method:
                          zero in bayes_sem, and free in bayes_iv
    direct_effect:        of the interactions on the outcome: the change in the treated-minus-control effect,
                          in outcome SDs, per SD of a moderator, signed like its effect on the mediator
    """

    coefficient_sd: float = 1.0
    mediator_effect: tuple[float, float] | None = None
    loading_sd: float = 1.0
    log_residual_sd: float = 1.0
    residual_correlation: Belief | None = None
    direct_effect: Belief = 0.0

    def __post_init__(self) -> None:
        checked: dict[str, Belief] = {
            name: real_number(f"the prior {name}", getattr(self, name), *SD_RANGE)
            for name in ("coefficient_sd", "loading_sd", "log_residual_sd")
        }
        checked["direct_effect"] = _belief("direct_effect", self.direct_effect, 10.0)
        if self.residual_correlation is not None:
            correlation = self.residual_correlation
            checked["residual_correlation"] = _belief("residual_correlation", correlation, MAX_CORRELATION)
        if self.mediator_effect is not None:
            checked["mediator_effect"] = _pair("mediator_effect", self.mediator_effect, 10.0)
        for name, value in checked.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class SamplerSettings:
    """`draws` and `tune` count per chain."""

    draws: int = 1000
    tune: int = 300
    chains: int = 4
    priors: Priors = field(default_factory=Priors)
    log_likelihood: bool = False

    def check_memory(self, n_parameters: int | None = None) -> None:
        """Until the model is known, this refuses only what would be too much for any model."""
        steps = self.chains * (self.draws + WARM_UP_SHARE * self.tune)
        require_memory(
            steps * (BYTES_PER_DRAW + BYTES_PER_DRAWN_PARAMETER * (n_parameters or 0)),
            f"draws={self.draws:,} and tune={self.tune:,} in {self.chains} chains",
            "Lower draws, tune or chains; a few thousand draws in all are usually enough.",
            starts_now=n_parameters is not None,
        )


def sampler_settings(given: Mapping[str, Any]) -> SamplerSettings:
    """Check the keywords of the Bayesian methods. A value of None stands for the default."""
    _refuse_unknown(given, SamplerSettings, "sampler setting")
    values = vars(SamplerSettings()) | {name: value for name, value in given.items() if value is not None}
    priors = values["priors"]
    if isinstance(priors, Mapping):
        _refuse_unknown(priors, Priors, "prior")
        priors = Priors(**priors)
    if not isinstance(priors, Priors):
        raise OptionError(f"priors must be a Priors object or a mapping of its fields, not {priors!r}.")
    if values["log_likelihood"] not in (True, False):
        raise OptionError(f"log_likelihood must be True or False, not {values['log_likelihood']!r}.")
    settings = SamplerSettings(
        whole_number("draws", values["draws"], 20, MAX_DRAWS),
        whole_number("tune", values["tune"], 20, MAX_DRAWS),
        whole_number("chains", values["chains"], 1, MAX_CHAINS),
        priors,
        bool(values["log_likelihood"]),
    )
    settings.check_memory()
    return settings


def _refuse_unknown(given: Mapping[str, Any], kind: type, noun: str) -> None:
    known = [each.name for each in fields(kind)]
    for name in given:
        if name not in known:
            hint = suggestion(str(name), known)
            raise OptionError(f"'{name}' is not a {noun}. Choose from {quoted(known)}.{hint}")


def _belief(name: str, value: Any, limit: float) -> Belief:
    if isinstance(value, Sequence) and not isinstance(value, str):
        return _pair(name, value, limit)
    return real_number(f"the prior {name}", value, -limit, limit)


def _pair(name: str, value: Any, limit: float) -> tuple[float, float]:
    if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != 2:
        raise OptionError(f"the prior {name} needs a mean and an SD, such as (0, 0.1), not {value!r}.")
    return (
        real_number(f"the mean of the prior {name}", value[0], -limit, limit),
        real_number(f"the SD of the prior {name}", value[1], *SD_RANGE),
    )
