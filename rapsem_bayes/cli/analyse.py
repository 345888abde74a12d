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
from ..data.options import DataOptions
from ..errors import OptionError
from ..keywords import add_flags, flag_values
from ..methods.registry import BUILT_IN
from ..options import Options
from ..progress import progress
from ..report.formats import printable
from ..storage.archive import RESULT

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
    group.add_argument(
        "--log-likelihood", "--log_likelihood", action="store_true", help="keep each row's in the joint posteriors"
    )
    comparing.set_defaults(run=_run, sensitivity=False)


def _add_shared(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of output flags."""
    parser.add_argument(
        "data",
        nargs="+",
        metavar="DATA",
        help="a CSV, R, SPSS, Stata, SAS, Parquet or sheet file; several are imputations",
    )
    parser.add_argument("--model", required=True, metavar="FILE", help="a file with the model in lavaan syntax")
    parser.add_argument("--treatment", required=True, metavar="NAME", help="the column with the randomized treatment")
    add_flags(parser.add_argument_group("estimation"), Options)
    add_flags(parser.add_argument_group("data"), DataOptions)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    output.add_argument("--report", metavar="FILE.html", help="also write a report that works offline")
    output.add_argument("--save", metavar="FILE", help="also save the result, for rapsem_bayes.load or 'rapsem report'")
    return output


def _check_outputs(arguments: argparse.Namespace) -> None:
    targets = []
    if arguments.report:
        from ..report.pages.page import PAGE

        targets.append((Path(arguments.report).expanduser(), PAGE))
    if arguments.save:
        targets.append((Path(arguments.save).expanduser(), RESULT))
    for path, kind in targets:
        check_target(path, kind, [*arguments.data, arguments.model])
    if len({path.resolve() for path, _ in targets}) < len(targets):
        raise OptionError("--report and --save name the same file.")


def _run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    keywords = {name: value for name, value in vars(arguments).items() if name not in _NOT_KEYWORDS}
    keywords |= flag_values(arguments, Options, DataOptions)
    if "priors" in keywords:
        keywords["priors"] = _priors(keywords["priors"])
    data = arguments.data if len(arguments.data) > 1 else arguments.data[0]
    # Whatever a library prints must not end up in the JSON.
    with redirect_stdout(sys.stderr), progress(None, arguments.command):
        function = fit if arguments.command == "fit" else compare
        result: Fit | Comparison = function(Path(arguments.model), data, arguments.treatment, **keywords)
        checks = result.sensitivity() if arguments.sensitivity and isinstance(result, Fit) else None
    if arguments.json:
        for warning in result.warnings:
            print(f"warning: {printable(str(warning))}", file=sys.stderr)
        content = result.to_dict() | ({"sensitivity": checks.to_list()} if checks else {})
        print(json.dumps(content, indent=2, allow_nan=False))
    else:
        print(f"{result}\n\n{checks}" if checks else result)
    if arguments.save:
        result.save(arguments.save)
    if arguments.report:
        result.report(arguments.report)


def _priors(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise OptionError(f"--priors takes JSON, such as '{{\"direct_effect\": [0, 0.05]}}': {error}.") from error
