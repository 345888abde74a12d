"""`report_study`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import OptionError
from ..progress import progress

if TYPE_CHECKING:
    from ..study.result import StudyResult


def report_study(study: "StudyResult | str | os.PathLike[str]", path: str | Path) -> None:
    """Write a study's report, from its result or its folder, as one HTML file that works offline."""
    from ..report.pages.page import write_page
    from ..report.study.page import study_page
    from ..study.result import StudyResult, load_study

    if isinstance(study, str | os.PathLike):
        study = load_study(study)
    if not isinstance(study, StudyResult):
        raise OptionError(
            f"report_study takes a study or its folder, not a {type(study).__name__}. "
            "A fit or a comparison has its own report()."
        )
    with progress(None, "report"):
        write_page(path, study_page(study))
