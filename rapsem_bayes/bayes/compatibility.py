"""Everything that differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1.

A posterior is an `InferenceData` in the first and an xarray `DataTree` in the second. ArviZ is loaded only
when a posterior is made or read.
"""

import io
import sys
import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.metadata import version
from typing import Any

from ..errors import StorageError

FORMAT_VERSION = 1
USES_DATA_TREE = int(version("arviz").split(".")[0]) >= 1


def load(module: str) -> Any:
    """Import a module that imports ArviZ, whose version 0.23 announces its successor once a day."""
    if module not in sys.modules:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
            import_module("arviz")
    return import_module(module)


def with_gradient(rule: Callable[..., list[Any]]) -> Callable[[Any], Any]:
    """A class decorator that gives a PyTensor operation its reverse-mode rule."""

    def decorate(operation: Any) -> Any:
        setattr(operation, "pullback" if hasattr(operation, "pullback") else "L_op", rule)
        return operation

    return decorate


def from_groups(groups: Mapping[str, Any]) -> Any:
    """The ArviZ object that holds these xarray data sets."""
    if USES_DATA_TREE:
        import xarray

        return xarray.DataTree.from_dict(dict(groups))
    return load("arviz").InferenceData(**groups)


def to_groups(posterior: Any) -> dict[str, Any]:
    """The xarray data sets of an ArviZ object of either version."""
    if hasattr(posterior, "children"):
        return {name: child.to_dataset() for name, child in posterior.children.items()}
    return {name: posterior[name] for name in posterior.groups()}


def posterior_to_bytes(posterior: Any) -> bytes:
    """A netCDF file's content, which either version of ArviZ opens."""
    import xarray

    tree = xarray.DataTree.from_dict(to_groups(posterior))
    tree.attrs["format_version"] = FORMAT_VERSION
    buffer = io.BytesIO()
    tree.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def posterior_from_bytes(content: bytes) -> Any:
    """The ArviZ object in a netCDF file's content."""
    import xarray

    try:
        with xarray.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            groups, stored_version = to_groups(tree.load()), tree.attrs.get("format_version", FORMAT_VERSION)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise StorageError(f"the stored posterior is not a readable netCDF file: {error}") from error
    if stored_version != FORMAT_VERSION:
        raise StorageError(f"the stored posterior has format {stored_version}. Upgrade rapsem_bayes to read it.")
    if "posterior" not in groups:
        raise StorageError("the netCDF file holds no group named 'posterior'.")
    return from_groups(groups)


def sample_raw(model: Any, **settings: Any) -> list[tuple[Any, Any]]:
    """Run nutpie. Each chain's draws and statistics as Arrow tables, without the cost of an ArviZ object."""
    import pyarrow

    running = load("nutpie").sample(model, blocking=False, return_raw_trace=True, progress_bar=False, **settings)
    # A blocking call would swallow Ctrl-C and return the draws so far as if they were all.
    try:
        trace = running.wait()
    except BaseException:
        running.cancel()
        raise
    draws, statistics = (map(pyarrow.record_batch, tables) for tables in trace.get_arrow_trace())
    return list(zip(draws, statistics, strict=True))
