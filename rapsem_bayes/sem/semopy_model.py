"""Building a `semopy.Model` from a layout, without semopy's effects on the rest of the process."""

import importlib
import logging
import random
import threading
import warnings
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..arrays import Indices
from ..measurement.multigroup_layout import MultigroupLayout

_IMPORT_LOCK = threading.Lock()


@lru_cache(maxsize=32)
def semopy_model(layout: MultigroupLayout) -> tuple[Any, Indices]:
    """One arm's model, and the position in `layout.cells` of each of its parameters. Copy it before use."""
    n_columns, size = len(layout.columns), len(layout.fixed_paths)
    # semopy sorts by name, and its parser cannot read every column name.
    names = [f"v{index:05d}" for index in range(size)]
    paths, covariances, _ = layout.cells
    free = [(row, "~", column) for row, column in zip(*paths, strict=True)]
    free += [(row, "~~", column) for row, column in zip(*covariances, strict=True)]
    multipliers = {cell: f"p{position}" for position, cell in enumerate(free)}
    for row, column in zip(*np.nonzero(layout.fixed_paths), strict=True):
        multipliers[row, "~", column] = "1"
    for row in range(n_columns):
        multipliers.setdefault((row, "~~", row), "0")
        multipliers.setdefault((row, "~", n_columns), "0")
    lines = [f"DEFINE(latent) {' '.join(names[n_columns:])}"]
    lines += [f"{names[row]} {sign} {by}*{names[column]}" for (row, sign, column), by in multipliers.items()]

    with _IMPORT_LOCK:
        model_class = _model_class()
    model = model_class.__new__(model_class)
    # The constructor writes its bound methods to these tables, which all models would otherwise share.
    model.dict_effects, model.dict_operations = {}, {}
    model.__init__("\n".join(lines), cov_diag=True)
    model.prepare_params()
    model.mx_lambda[:] = layout.fixed_paths[:n_columns, n_columns:]
    model.mx_theta[:] = layout.fixed_covariances[:n_columns, :n_columns]
    return model, np.array([int(name[1:]) for name, each in model.parameters.items() if each.active])


@cache
def _model_class() -> Any:
    """Importing semopy reseeds `random`, logs through the root logger and adds warning filters."""
    root, placeholder = logging.getLogger(), logging.NullHandler()
    thread, state = threading.get_ident(), random.getstate()

    def from_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    # With a handler in place, `logging.info` does not install one of its own.
    root.addHandler(placeholder)
    root.addFilter(from_another_thread)
    try:
        with warnings.catch_warnings(record=True):
            warnings.simplefilter("ignore")
            return importlib.import_module("semopy").Model
    finally:
        root.removeFilter(from_another_thread)
        root.removeHandler(placeholder)
        random.setstate(state)
