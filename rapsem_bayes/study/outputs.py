"""The files that people read in a study's folder: summary.csv and the figures."""

from contextlib import suppress

from ..atomic import atomic_path
from .result import StudyResult

SUMMARY, FIGURES = "summary.csv", "figures"
FORMULA_STARTS = ("=", "+", "-", "@")
FIGURE_DPI = 130


def write_summary(result: StudyResult) -> None:
    table = result.summary.rename(columns=_as_text)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(_as_text)
    with atomic_path(result.folder / SUMMARY) as path:
        table.to_csv(path, index=False, float_format="%.6g", encoding="utf-8", lineterminator="\n")


def write_figures(result: StudyResult, draw: bool) -> None:
    """Figures of an earlier run are removed in any case, since they would no longer show the summary."""
    folder = result.folder / FIGURES
    if not draw and not folder.exists():
        return
    from ..report.study.figures import figure_names

    with suppress(OSError):
        folder.mkdir()
    for name in figure_names():
        with suppress(OSError):
            (folder / f"{name}.png").unlink()
    for name, figure in (result.figures() if draw else {}).items():
        with atomic_path(folder / f"{name}.png") as path:
            figure.savefig(path, format="png", dpi=FIGURE_DPI, metadata={"Description": figure.caption})


def _as_text(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS) else value
