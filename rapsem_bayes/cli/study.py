"""`rapsem study`: a simulation study from a TOML file."""

import argparse
from typing import Any

from ..report.formats import printable

EXAMPLE = """\
a small study:

  replicates = 200
  methods = ["rapsem", "uncorrected", "multigroup"]

  [design]              # the flags of 'rapsem simulate'; lists are crossed
  n = [250, 1000]
  delta_u = [0.0, 0.374]

  [options]
  n_boot = 200

Run the same command again to resume an interrupted study, or with more replicates to extend it."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "study",
        help="compare methods on simulated data: bias, coverage and power",
        description="Run a simulation study, and write its replicates, summary.csv and figures to a folder.",
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("definition", metavar="STUDY.toml", help="the study's definition")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder, or one that holds this study")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local processes; 0 runs in this one (default: one per core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster, as tcp://HOST:8786")
    parser.add_argument("--no-figures", action="store_true", help="draw no figures, and remove outdated ones")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from ..study.runner import run_study

    result = run_study(
        arguments.definition,
        arguments.out,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        figures=not arguments.no_figures,
    )
    for line in [*repr(result).splitlines(), "", f"All measures are in {result.folder / 'summary.csv'}."]:
        print(printable(line))
