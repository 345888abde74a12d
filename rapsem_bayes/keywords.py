"""Declaring a keyword once, as a dataclass field, for a function's signature and for the command's flags."""

import argparse
import inspect
from collections.abc import Callable, Mapping
from dataclasses import Field, field, fields
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def option(default: Any, meaning: str, **traits: Any) -> Any:
    """`metavar`, `choices` and `action` shape the flag. With `parse`, which reads its texts, it may be repeated.

    Other traits are for the class that holds the field.
    """
    return field(default=default, metadata={"meaning": meaning, **traits})


def declared(*holders: Any) -> dict[str, Field[Any]]:
    return {each.name: each for holder in holders for each in fields(holder) if each.metadata}


def taking(*holders: Any) -> Callable[[Function], Function]:
    """Show the declared keywords in place of a function's `**keywords`, and in its docstring's last argument."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        added = [each for name, each in declared(*holders).items() if name not in signature.parameters]
        own += (inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default) for each in added)
        meanings = "\n    ".join(f"{each.name}: {each.metadata['meaning']}." for each in added)
        function.__doc__ = (inspect.getdoc(function) or "").replace("keywords: as declared.", meanings)
        vars(function)["__signature__"] = signature.replace(parameters=own)
        return function

    return decorate


def add_flags(group: Any, holder: Any, notes: Mapping[str, str] | None = None) -> None:
    """A flag that is not given is left to the keyword's default. `notes` replace what the help says of a default."""
    for name, each in declared(holder).items():
        flag: dict[str, Any] = {"action": "append"} if "parse" in each.metadata else {}
        if each.type is bool:
            flag = {"action": "store_true"}
        elif each.type in (int, float):
            flag = {"type": each.type, "metavar": "N" if each.type is int else "X"}
        flag |= {key: each.metadata[key] for key in ("metavar", "choices", "action") if key in each.metadata}
        shows_default = each.default not in (None, ()) and each.type is not bool
        note = (notes or {}).get(name, f"default: {each.default}" if shows_default else "")
        meaning = each.metadata["meaning"]
        spellings = dict.fromkeys((f"--{name.replace('_', '-')}", f"--{name}"))
        group.add_argument(
            *spellings, default=argparse.SUPPRESS, help=f"{meaning} ({note})" if note else meaning, **flag
        )


def flag_values(arguments: argparse.Namespace, *holders: Any) -> dict[str, Any]:
    """The keywords that the flags set."""
    given = {name: each for name, each in declared(*holders).items() if name in arguments}
    return {
        name: each.metadata.get("parse", lambda value: value)(getattr(arguments, name)) for name, each in given.items()
    }
