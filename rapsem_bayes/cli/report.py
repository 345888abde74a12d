"""`rapsem report`."""

import argparse
from pathlib import Path
from typing import Any

from ..api.results import load
from ..api.study_report import report_study
from ..atomic import check_target


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="write the HTML report of a saved result or a study",
        description="Write a report that works offline, without fitting anything again.",
    )
    parser.add_argument("source", metavar="SAVED_RESULT_OR_STUDY_FOLDER", help="from --save, or from 'rapsem study'")
    parser.add_argument("--out", required=True, metavar="FILE.html", help="the report to write")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from ..report.pages.page import PAGE

    source, target = Path(arguments.source).expanduser(), Path(arguments.out).expanduser()
    check_target(target, PAGE, [source])
    if source.is_dir():
        report_study(source, target)
    else:
        load(source).report(target)
