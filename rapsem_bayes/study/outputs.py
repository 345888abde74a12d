"""The files that people read in a study's folder: summary.csv and the figures."""

import csv
from contextlib import suppress
from pathlib import Path

from ..atomic import Output, atomic_path, check_target
from ..errors import StorageError
from ..progress import progress
from .measures import summary_columns
from .result import StudyResult

SUMMARY, FIGURES = "summary.csv", "figures"
FORMULA_STARTS = ("=", "+", "-", "@")
FIGURE_DPI = 130


def _is_our_summary(path: Path) -> bool:
    """The parameters come first, and then only our own columns."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        names = next(csv.reader([file.readline(100_000)]))
    if names[:1] != ["condition"] or not {"method", "effect", "bias_mcse"} <= set(names):
        return False
    return set(names[names.index("method") :]) <= set(summary_columns())


def _is_our_figure(path: Path) -> bool:
    """Drawn by matplotlib, with a caption as its description."""
    with path.open("rb") as file:
        start = file.read(4096)
    return b"Software\0Matplotlib" in start and b"XtDescription\0" in start


_TABLE, _FIGURE = Output("a summary", _is_our_summary), Output("a figure", _is_our_figure)


def check_outputs(folder: Path, draw: bool) -> None:
    check_target(folder / SUMMARY, _TABLE)
    if not draw or not (folder / FIGURES).exists():
        return
    if not (folder / FIGURES).is_dir():
        raise StorageError(f"cannot write figures: {folder / FIGURES} is not a folder. Move it, or draw none.")
    for path in _figure_paths(folder).values():
        check_target(path, _FIGURE)


def write_summary(result: StudyResult) -> None:
    table = result.summary.rename(columns=_as_text)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(_as_text)
    with atomic_path(result.folder / SUMMARY, _TABLE) as path:
        table.to_csv(path, index=False, float_format="%.6g", encoding="utf-8", lineterminator="\n")


def write_figures(result: StudyResult, draw: bool) -> None:
    """Figures of an earlier run are removed in any case, since they would no longer show the summary."""
    folder = result.folder / FIGURES
    if not draw and not folder.exists():
        return
    with suppress(OSError):
        folder.mkdir()
    with progress(None, "figures"):
        paths = _figure_paths(result.folder)
        for path in filter(_FIGURE.may_discard, paths.values()):
            with suppress(OSError):
                path.unlink()
        for name, figure in (result.figures() if draw else {}).items():
            with atomic_path(paths[name], _FIGURE) as path:
                figure.savefig(path, format="png", dpi=FIGURE_DPI, metadata={"Description": figure.caption})


def _figure_paths(folder: Path) -> dict[str, Path]:
    from ..report.study.figures import figure_names

    return {name: folder / FIGURES / f"{name}.png" for name in figure_names()}


def _as_text(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS) else value
