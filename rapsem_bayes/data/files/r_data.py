"""R's .rds and .RData files. rdata parses them to plain records, of which only a data frame's vectors are read."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from .frames import object_cells, series_cells
from .grid import choose_table
from .raw import Cells, RawTable, Request, check_size, clean_text, library_errors, locate

_WORKSPACES = tuple(f"RD{form}{version}".encode() for form in "XAB" for version in (2, 3))
R_SIGNATURES = (
    *(start + end for start in _WORKSPACES for end in (b"\n", b"\r\n")),
    b"X\n\0\0\0",
    b"B\n\x02\0\0\0",
    b"B\n\x03\0\0\0",
    b"A\n3\n2",
    b"A\n2\n2",
    b"A\n3\n19",
    b"A\n2\n19",
)
_TIME_UNITS = {"Date": "D", "POSIXct": "s"}


def read_r_data(content: bytes, source: str, request: Request) -> RawTable:
    from rdata.parser import parse_data

    is_workspace = content.startswith(_WORKSPACES)
    with library_errors(source, "an R file"), warnings.catch_warnings():
        # rdata compares the content with an extension, which may mislead.
        warnings.filterwarnings("ignore", module="rdata")
        parsed = parse_data(content)
        reader = _Reader(request.encoding or parsed.extra.encoding or "utf-8")
        objects = reader.tagged(parsed.object) if is_workspace else {source: parsed.object}
        if not is_workspace and parsed.object.info.type.name == "VEC" and not reader.is_frame(parsed.object):
            objects = dict(zip(reader.attribute(parsed.object, "names"), parsed.object.value, strict=False))
        frames = {name: each for name, each in objects.items() if reader.is_frame(each)}
        if not frames:
            raise DataError(f"{source} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
        headers = {name: [reader.attribute(each, "names")] for name, each in frames.items()}
        chosen = choose_table(headers, source, request, "data frame")
        table = reader.table(frames[chosen], source if len(frames) == 1 else f"{source} ('{chosen}')", request)
        return replace(table, sheet=chosen)


class _Reader:
    """`encoding` is for the strings that do not state their own."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def text(self, record: Any) -> str | None:
        from rdata.parser import CharFlags

        if record.value is None:
            return None
        flags = record.info.gp
        own = "utf-8" if flags & CharFlags.UTF8 else "cp1252" if flags & CharFlags.LATIN1 else self.encoding
        return str(record.value.decode(own))

    def tagged(self, record: Any) -> dict[str, Any]:
        """The entries of a pairlist, which is how R stores both attributes and a workspace."""
        entries = {}
        while record is not None and record.info.type.name == "LIST":
            symbol = record.tag.referenced_object or record.tag
            entries[self.text(symbol.value) or ""] = record.value[0]
            record = record.value[1]
        return entries

    def values(self, record: Any) -> list[Any]:
        if record.info.type.name == "STR":
            return list(map(self.text, record.value))
        return list(record.value.tolist()) if isinstance(record.value, np.ndarray) else []

    def attribute(self, record: Any, name: str) -> list[Any]:
        found = self.tagged(record.attributes).get(name)
        return [] if found is None else self.values(found)

    def is_frame(self, record: Any) -> bool:
        return record.info.type.name == "VEC" and "data.frame" in self.attribute(record, "class")

    def table(self, frame: Any, source: str, request: Request) -> RawTable:
        names = tuple(map(clean_text, self.attribute(frame, "names")))
        row_names = self.attribute(frame, "row.names")
        # R abbreviates the row names 1 to n as (NA, -n).
        n_rows = abs(row_names[1]) if len(row_names) == 2 and row_names[0] is None else len(row_names)
        check_size(source, n_rows=n_rows)
        columns = {}
        for name, position in locate(names, request.columns, source).items():
            record = frame.value[position]
            if record.info.type.name not in ("STR", "INT", "REAL", "LGL") or len(record.value) != n_rows:
                raise DataError(f"{source}, column '{name}' must hold one real number or word for each row.")
            columns[name] = self.cells(record)
        return RawTable(columns, source, names, np.arange(1, n_rows + 1))

    def cells(self, record: Any) -> Cells:
        classes, declared = self.attribute(record, "class"), self.attribute(record, "na_values")
        if record.info.type.name == "STR":
            return object_cells([None if each in declared else each for each in self.values(record)])
        if "integer64" in classes:
            integers = np.asarray(record.value, dtype=np.float64).view(np.int64)
            return object_cells([None if each == -(2**63) else each for each in integers.tolist()])
        numbers = np.ma.filled(record.value.astype(float), np.nan)
        # R's NA is a signalling NaN, which would make NumPy warn.
        numbers = np.where(np.isnan(numbers), np.nan, numbers)
        if "factor" in classes:
            levels = self.attribute(record, "levels")
            words = [None if np.isnan(code) else levels[int(code) - 1] for code in numbers.tolist()]
            categories = [level for level in dict.fromkeys(levels) if level is not None]
            return series_cells(pd.Series(pd.Categorical(words, categories, ordered="ordered" in classes)))
        if kinds := _TIME_UNITS.keys() & classes:
            return series_cells(pd.Series(pd.to_datetime(numbers, unit=_TIME_UNITS[kinds.pop()])))
        low, high = self.attribute(record, "na_range") or (np.inf, -np.inf)
        numbers[np.isin(numbers, declared) | ((low <= numbers) & (numbers <= high))] = np.nan
        return Cells(numbers, labels=self.labels(record))

    def labels(self, record: Any) -> dict[float, str]:
        """As haven and foreign store them."""
        attributes = self.tagged(record.attributes)
        stored = attributes.get("labels") or attributes.get("value.labels")
        if stored is None or stored.info.type.name == "STR":
            return {}
        pairs = zip(self.values(stored), self.attribute(stored, "names"), strict=False)
        return {float(code): clean_text(label) for code, label in pairs if code is not None and not np.isnan(code)}
