"""`rapsem fit` and `rapsem compare`."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from ..api.functions import DEFAULT_METHODS, compare, fit
from ..api.results import Comparison, Fit
from ..atomic import check_target
from ..errors import OptionError
from ..methods.registry import BUILT_IN
from ..options import INTERVALS, MEASUREMENTS
from ..report.formats import printable

_NOT_KEYWORDS = ("command", "run", "data", "model", "treatment", "json", "report", "save", "sensitivity")


def add_parser(commands: Any) -> None:
    fitting = commands.add_parser(
        "fit",
        help="estimate a mediator's effect by RAPSEM",
        description="Estimate a mediator's effect by RAPSEM, beside the estimate that assumes no confounding.",
    )
    _add_shared(fitting).add_argument("--sensitivity", action="store_true", help="add the sensitivity analysis")
    fitting.set_defaults(run=_run)
    comparing = commands.add_parser(
        "compare",
        help="fit several methods from one model",
        description="Fit several methods from one model, and report them in one metric.",
    )
    _add_shared(comparing)
    group = comparing.add_argument_group("methods", argument_default=argparse.SUPPRESS)
    group.add_argument(
        "--methods",
        metavar="A,B",
        help=f"'all', or any of {', '.join(BUILT_IN)} (default: {','.join(DEFAULT_METHODS)})",
    )
    group.add_argument("--priors", metavar="JSON", help="fields of Priors, such as '{\"residual_correlation\": 0.2}'")
    group.add_argument("--draws", type=int, metavar="N", help="posterior draws per chain")
    group.add_argument("--tune", type=int, metavar="N", help="warm-up steps per chain")
    group.add_argument("--chains", type=int, metavar="N", help="number of chains")
    comparing.set_defaults(run=_run, sensitivity=False)


def _add_shared(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of output flags. A flag that is not given is left to the function's default."""
    parser.add_argument(
        "data", nargs="+", metavar="DATA", help="a CSV, SPSS, Stata, SAS, xlsx or Parquet file; several are imputations"
    )
    parser.add_argument("--model", required=True, metavar="FILE", help="a file with the model in lavaan syntax")
    parser.add_argument("--treatment", required=True, metavar="NAME", help="the column with the randomized treatment")
    flag = parser.add_argument_group("estimation", argument_default=argparse.SUPPRESS).add_argument
    flag(
        "--n-boot", "--n_boot", type=int, metavar="N", help="bootstrap replicates; 0 for estimates only (default: 1000)"
    )
    flag("--seed", type=int, metavar="N", help="of everything random (default: 0)")
    flag("--level", type=float, metavar="X", help="of the intervals (default: 0.95)")
    flag("--interval", choices=INTERVALS, help="how uncertainty is measured (default: bootstrap)")
    flag("--cluster", metavar="NAME", help="a column whose groups are not independent")
    flag("--standardize", action="store_true", help="report in standard deviations")
    flag("--measurement", choices=MEASUREMENTS, help="one CFA per factor, or one for all (default: auto)")
    flag("--tau", type=float, metavar="X", help="small-sample modification; 0 for none (default: 5)")
    flag("--ridge", type=float, metavar="X", help="added to the moment matrix's diagonal (default: 0.0001)")
    flag = parser.add_argument_group("data", argument_default=argparse.SUPPRESS).add_argument
    flag("--control", metavar="ARM", help="the control arm's value or label")
    flag("--categorical", action="append", metavar="A,B", help="numeric covariates to treat as categories")
    flag(
        "--missing", action="append", metavar="CODES", help="codes for missing: --missing=-99,-98 or --missing age=999"
    )
    flag("--impute", type=int, metavar="N", help="number of multiple imputations, such as 20")
    flag("--parcels", action="append", metavar="FACTOR=K", help="out=3 for random parcels, or out=y1+y2,y3+y4")
    flag("--encoding", metavar="NAME", help="of a text file, such as cp1252")
    flag("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark of a text file, '.' or ','")
    flag("--sheet", metavar="NAME", help="of a workbook")
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    output.add_argument("--report", metavar="FILE.html", help="also write a report that works offline")
    output.add_argument("--save", metavar="FILE", help="also save the result, for rapsem_bayes.load or 'rapsem report'")
    return output


def _run(arguments: argparse.Namespace) -> None:
    targets = [Path(each).expanduser() for each in (arguments.report, arguments.save) if each]
    for target in targets:
        check_target(target, [*arguments.data, arguments.model])
    if len({each.resolve() for each in targets}) < len(targets):
        raise OptionError("--report and --save name the same file.")
    keywords = {name: value for name, value in vars(arguments).items() if name not in _NOT_KEYWORDS}
    for name, parse in (("categorical", _listed), ("missing", _missing), ("parcels", _parcels), ("priors", _priors)):
        if name in keywords:
            keywords[name] = parse(keywords[name])
    data = arguments.data if len(arguments.data) > 1 else arguments.data[0]
    # Whatever a library prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        function = fit if arguments.command == "fit" else compare
        result: Fit | Comparison = function(Path(arguments.model), data, arguments.treatment, **keywords)
        checks = result.sensitivity() if arguments.sensitivity and isinstance(result, Fit) else None
    if arguments.json:
        for warning in result.warnings:
            print(f"warning: {printable(str(warning))}", file=sys.stderr)
        print(
            json.dumps(
                result.to_dict() | ({"sensitivity": checks.to_list()} if checks else {}), indent=2, allow_nan=False
            )
        )
    else:
        print(f"{result}\n\n{checks}" if checks else result)
    if arguments.save:
        result.save(arguments.save)
    if arguments.report:
        result.report(arguments.report)


def _listed(values: list[str]) -> list[str]:
    return [part.strip() for value in values for part in value.split(",")]


def _missing(values: list[str]) -> list[str] | dict[str, list[str]]:
    if not any("=" in value for value in values):
        return _listed(values)
    by_column: dict[str, list[str]] = {}
    for value in values:
        column, _, codes = value.rpartition("=")
        if not column:
            raise OptionError("give --missing either as codes for all columns or as COLUMN=CODES, not both.")
        by_column.setdefault(column, []).extend(_listed([codes]))
    return by_column


def _parcels(values: list[str]) -> dict[str, int | list[list[str]]]:
    parcels: dict[str, int | list[list[str]]] = {}
    for value in values:
        factor, _, plan = value.partition("=")
        if not plan or factor in parcels:
            raise OptionError(f"--parcels takes each factor once, as out=3 or out=y1+y2,y3+y4, not '{value}'.")
        parcels[factor] = int(plan) if plan.isdecimal() else [group.split("+") for group in plan.split(",")]
    return parcels


def _priors(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise OptionError(f"--priors takes JSON, such as '{{\"direct_effect\": [0, 0.05]}}': {error}.") from error
