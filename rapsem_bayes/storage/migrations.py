"""Bringing a saved result up to date, one format version at a time. Each step maps plain JSON to plain JSON."""

from collections.abc import Callable
from typing import Any

_V1_KINDS = {
    "Outcomes": "result",
    "Specification": "model",
    "RowCounts": "rows",
    "OutcomeSystem": "identification",
    "MeasurementQuality": "measurement",
    "FactorQuality": "factor",
    "ItemQuality": "item",
    "MethodResult": "method",
}


def _from_version_1(result: dict[str, Any]) -> dict[str, Any]:
    """Version 1 named records after classes, and a warning's method only in its text."""
    methods = list(result["fields"]["assumes_no_confounding"]["mapping"])

    def converted(value: Any) -> Any:
        match value:
            case list():
                return [converted(each) for each in value]
            case {"warning": _, "message": str(message)}:
                return value | _v1_attribution(message, methods)
            case {"record": str(name), "fields": dict(stored)}:
                fields = {key: converted(each) for key, each in stored.items()}
                if name == "Analysis":
                    fields["identifications"] = fields.pop("systems")
                    fields["names"] = [
                        ["g_weights" if kind == "weights" else kind, *rest] for kind, *rest in fields["names"]
                    ]
                elif name == "Provenance":
                    fields["data_options"] = {"mapping": {"cluster": fields.pop("cluster")}}
                return {"record": _V1_KINDS.get(name, name.lower()), "fields": fields}
        return value

    return converted(result)


def _v1_attribution(message: str, methods: list[str]) -> dict[str, str]:
    for name in methods:
        if message.startswith(
            (f"{name}: ", f"{name} gave no result", f"measurement='block' does not apply to '{name}'")
        ):
            return {"method": name, "subject": ""}
    return {"method": "", "subject": ""}


# The step at position k reads version k + 1.
_STEPS: tuple[Callable[[dict[str, Any]], dict[str, Any]], ...] = (_from_version_1,)
FORMAT_VERSION = len(_STEPS) + 1


def migrated(result: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 1:
        raise ValueError(f"format version {version}")
    for step in _STEPS[version - 1 :]:
        result = step(result)
    return result
