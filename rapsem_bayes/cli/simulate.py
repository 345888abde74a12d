"""`rapsem simulate`: a simulated trial as a CSV file."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..atomic import PLAIN_TEXT, atomic_path, check_target
from ..errors import OptionError
from ..keywords import add_flags, flag_values
from ..progress import progress
from ..report.formats import printable
from ..study.design import Design
from ..study.generate import simulate


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "simulate",
        help="write a simulated trial, and print its true effects",
        description="Simulate a randomized trial with a latent mediator, outcome and covariates. By default the "
        "mediator has no effect, but a confounder makes it seem to.",
    )
    parser.add_argument(
        "--out", required=True, metavar="FILE.csv", help="where to write the data; a file of your own is kept beside it"
    )
    parser.add_argument("--model-out", metavar="FILE", help="likewise for the model in lavaan syntax")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the random numbers (default: 0)")
    add_design_flags(parser)
    parser.set_defaults(run=_run)


def add_design_flags(parser: argparse.ArgumentParser, notes: Mapping[str, str] | None = None) -> None:
    """A flag for each parameter of the design. `notes` replace what the help says of some defaults."""
    group = parser.add_argument_group("design", "Effects are standardized; the treatment is coded -1 and +1.")
    shapes = {f"{role}_shape": "default: as --shape" for role in ("mediator", "outcome", "covariate")}
    add_flags(group, Design, {"shape": "default: as --likert says", **shapes, **(notes or {})})


def _run(arguments: argparse.Namespace) -> None:
    data_path = Path(arguments.out).expanduser()
    model_path = None if arguments.model_out is None else Path(arguments.model_out).expanduser()
    check_target(data_path, PLAIN_TEXT)
    if data_path.suffix.lower() not in (".csv", ".txt", ""):
        raise OptionError(f"--out writes CSV, which '{data_path.name}' would not be read as. End the name in .csv.")
    if model_path:
        check_target(model_path, PLAIN_TEXT)
        if model_path.resolve() == data_path.resolve():
            raise OptionError("--out and --model-out name the same file. Give each its own.")
    with progress(None, "simulating"):
        trial = simulate(seed=arguments.seed, **flag_values(arguments, Design))
    with atomic_path(data_path, PLAIN_TEXT) as path, progress(None, "writing"):
        trial.data.to_csv(path, index=False, lineterminator="\n")
    print(printable(f"Wrote {len(trial.data):,} rows to {data_path}. The treatment is '{trial.treatment}'."))
    if model_path:
        with atomic_path(model_path, PLAIN_TEXT) as path:
            path.write_text(trial.model, encoding="utf-8")
        print(printable(f"Wrote the model to {model_path}."))
    has_ordered = trial.ordered_truth != trial.truth
    ordered = f"{'ordered':>12}" if has_ordered else ""
    print(f"\n{'True effect':<12}{'as fitted':>12}{'standardized':>14}{ordered}")
    for name, value in trial.truth.items():
        ordered = f"{trial.ordered_truth[name]:>12.4f}" if has_ordered else ""
        print(f"{name:<12}{value:>12.4f}{trial.standardized_truth[name]:>14.4f}{ordered}")
