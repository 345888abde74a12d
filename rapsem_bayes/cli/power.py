"""`rapsem power`: the power of a planned trial, or the sample size for a target."""

import argparse
import json
from dataclasses import asdict
from typing import Any

from ..data.flags import listed
from ..keywords import flag_values
from ..study.design import Design
from .simulate import add_design_flags

JSON_VERSION = 1
_SIMULATION = ("target", "replicates", "n_boot", "level", "seed", "site_size", "ordered")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "power",
        help="find RAPSEM's power for a design, or the sample size for a target power",
        description="Simulate RAPSEM's power to detect the mediator's effect at a sample size (--n), or find the "
        "sample size that reaches a power (--target). With --site-size, find the number of sites instead.",
        epilog="example: rapsem power --theta-m 0.25 --gamma 0.15 --reliability 0.7 --target 0.8",
    )
    flag = parser.add_argument_group("simulation", argument_default=argparse.SUPPRESS).add_argument
    flag("--target", type=float, metavar="X", help="the power to reach, such as 0.8")
    flag("--replicates", type=int, metavar="N", help="simulated trials per sample size (default: 400)")
    flag("--n-boot", "--n_boot", type=int, metavar="N", help="bootstrap replicates per trial (default: 199)")
    flag("--level", type=float, metavar="X", help="of the intervals (default: 0.95)")
    flag("--seed", type=int, metavar="N", help="of the random numbers (default: 0)")
    flag(
        "--site-size", "--site_size", type=int, metavar="N", help="people in a site; give --sites or --target, not --n"
    )
    flag("--ordered", action="append", metavar="all|A,B", help="fit these items or factors as ordered categories")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_design_flags(parser, {"n": "give this or --target", "theta_m": "required"})
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from ..study.power import power

    given = {name: value for name, value in vars(arguments).items() if name in _SIMULATION}
    if "ordered" in given:
        given["ordered"] = listed(given["ordered"])
    found = power(**{"theta_m": None, **flag_values(arguments, Design), **given})
    print(json.dumps({"format_version": JSON_VERSION, **asdict(found)}, allow_nan=False) if arguments.json else found)
