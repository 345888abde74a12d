"""The result of a sensitivity analysis."""

from collections.abc import Iterator
from typing import Any

from ..checks.sensitivity import Check
from ..errors import OptionError, quoted, suggestion
from ..report.fit_summary import check_sections
from ..report.json_result import check_dicts
from ..report.section import Section
from .display import Displayed


class Sensitivity(Displayed):
    """The checks of `Fit.sensitivity`. Iterate over them, or take one by name: `report["exclusion"].table`."""

    def __init__(self, checks: tuple[Check, ...]) -> None:
        self._checks = checks

    def __iter__(self) -> Iterator[Check]:
        return iter(self._checks)

    def __contains__(self, name: object) -> bool:
        return any(each.name == name for each in self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def __getitem__(self, name: str) -> Check:
        found = [each for each in self._checks if each.name == name]
        if not found:
            names = dict.fromkeys(each.name for each in self._checks)
            raise OptionError(f"there is no check '{name}'; there are {quoted(names)}.{suggestion(str(name), names)}")
        if len(found) > 1:
            raise OptionError(f"'{name}' was checked for several effects. Call sensitivity(mediator=..., outcome=...).")
        return found[0]

    def to_list(self) -> list[dict[str, Any]]:
        """The checks as strict JSON, as `--sensitivity --json` prints them."""
        return check_dicts(self._checks)

    def _sections(self) -> list[Section]:
        return check_sections(self._checks)
