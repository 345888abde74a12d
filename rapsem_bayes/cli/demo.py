"""`rapsem demo`: a simulated trial in which ordinary SEM finds a mediator that is none."""

import argparse
from typing import Any

from ..api.functions import fit
from ..report.formats import as_text
from ..report.section import Section, estimate_cells
from ..study.generate import simulate
from ..wording import number

ROWS = 2000


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "demo",
        help="fit a simulated confounded trial, and show the truth beside the estimates",
        description="Simulate a trial with a confounded mediator that has no effect, and fit it.",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the simulated trial (default: 0)")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    trial = simulate(n=ROWS, seed=arguments.seed)
    effects = fit(trial.model, trial.data, trial.treatment).effects().set_index(["effect", "method"])
    rows = []
    for effect in ("mediator", "direct", "indirect"):
        found = (effects.loc[(effect, method)] for method in ("uncorrected", "rapsem"))
        cells = (" ".join(estimate_cells(each.estimate, each.ci_lower, each.ci_upper)) for each in found)
        rows.append([effect, number(trial.truth[effect], 3), *cells])
    story = (
        "The treatment is randomized. Something unmeasured raises both the mediator and the outcome, and the "
        "mediator itself has no effect."
    )
    notes = [
        "Estimates with 95% intervals. The naive estimator takes the confounding for mediation; RAPSEM uses only "
        "that part of the mediator which the treatment-by-covariate interactions move.",
        "On your own data: rapsem fit DATA --model FILE --treatment NAME",
    ]
    sections = [
        Section(f"A simulated trial of {ROWS:,} people", notes=[story]),
        Section("Model", notes=trial.model.strip().splitlines()),
        Section("Effects", ["", "truth", "naive (uncorrected)", "RAPSEM"], rows, notes),
    ]
    print(as_text(sections))
