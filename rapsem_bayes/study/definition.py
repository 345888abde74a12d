"""A study's definition: read from TOML or a mapping, checked, and expanded into conditions."""

import inspect
import itertools
import json
import math
import os
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..bayes.settings import sampler_settings
from ..data.files.encoding import detect_encoding
from ..data.options import KEYWORDS, DataOptions, split_options
from ..errors import OptionError, StorageError, quoted, suggestion
from ..inference.result import EFFECT_KINDS
from ..methods.run import MethodChoice, resolve_methods
from ..options import Options, one_of, whole_number
from ..progress import notify
from ..report.study.tables import LABEL
from .columns import COLUMNS, EXPECTED_WARNING, FIT_OPTIONS, known_codes
from .generate import SimulatedTrial, simulate
from .measures import summary_columns

FORMAT_VERSION = 1
KEYS = (
    *("format_version", "title", "seed", "replicates", "methods", "method_replicates", "effects"),
    *("design", "conditions", "options", "sampler"),
)
STUDY_OPTIONS = {name: each.default for name, each in KEYWORDS.items() if "in_study" in each.metadata}
NOT_FOR_THE_GENERATOR = (LABEL, FIT_OPTIONS, EXPECTED_WARNING)
MAX_CONDITIONS = 10_000
DEFAULT_REPLICATES, MAX_REPLICATES = 100, 1_000_000

Generator = Callable[..., SimulatedTrial]
DefinitionSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Definition:
    """A study as plain data. Every condition has the same keys: the generator's keywords, and perhaps a label, its
    own fit options as JSON, and the codes of the warnings that it expects.
    """

    title: str
    seed: int
    replicates: dict[str, int]
    effects: list[str]
    conditions: list[dict[str, Any]]
    options: dict[str, Any]
    generator: str

    def __post_init__(self) -> None:
        # A folder from an earlier release lacks the options that came later.
        sampler = {"sampler": {"log_likelihood": False} | self.options["sampler"]}
        object.__setattr__(self, "options", json.loads(json.dumps(STUDY_OPTIONS)) | self.options | sampler)

    def option_values(self, condition: int) -> dict[str, Any]:
        """[options], with a condition's own in their place."""
        own = json.loads(self.conditions[condition - 1].get(FIT_OPTIONS) or "{}")
        return {name: self.options[name] for name in STUDY_OPTIONS} | own

    def fit_options(self, condition: int, seed: int = 0) -> tuple[Options, DataOptions]:
        options, data_options = split_options(self.option_values(condition) | {"seed": seed})
        return replace(options, sampler=self.options["sampler"]), data_options

    def parameters(self, condition: int) -> dict[str, Any]:
        """The generator's keywords in a condition, counted from 1."""
        own = self.conditions[condition - 1]
        return {name: value for name, value in own.items() if name not in NOT_FOR_THE_GENERATOR}

    def differences(self, other: "Definition") -> list[str]:
        """What makes the two different studies. The title and the numbers of replicates do not."""
        found = [name for name, value in vars(self).items() if value != getattr(other, name)]
        methods = [] if set(self.replicates) == set(other.replicates) else ["methods"]
        return [name for name in found if name not in ("title", "replicates")] + methods


def read_definition(
    source: DefinitionSource, generator: Generator = simulate, own_methods: Sequence[MethodChoice] = ()
) -> tuple[Definition, list[MethodChoice]]:
    """The checked definition and its methods. `own_methods` follow those that the definition names."""
    if isinstance(source, Mapping):
        return _checked(source, generator, own_methods)
    if not isinstance(source, str | os.PathLike):
        raise OptionError(f"a study is defined by the path of a TOML file or by a mapping, not by {source!r}.")
    path = Path(source).expanduser()
    try:
        content = path.read_bytes()
        given = tomllib.loads(content.decode(detect_encoding(content, None) or "utf-8"))
        definition, methods = _checked(given, generator, own_methods)
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror or error}.") from error
    except UnicodeDecodeError as error:
        raise OptionError(
            f"cannot read {path}: its encoding is neither UTF-8 nor UTF-16. Save it with the encoding UTF-8."
        ) from error
    except tomllib.TOMLDecodeError as error:
        raise OptionError(f"{path} is not a TOML file: {error}.") from error
    except OptionError as error:
        raise OptionError(f"{path}: {error}") from error
    if all(key in ("title", "format_version") or value == {} for key, value in given.items()):
        notify(
            f"{path} sets nothing, so the default study runs: {DEFAULT_REPLICATES} replicates of the default design. "
            "Was the file saved? 'rapsem study --help' shows an example."
        )
    return definition, methods


def generator_name(generator: Generator) -> str:
    if generator is simulate:
        return "rapsem_bayes.simulate"
    return getattr(generator, "__name__", type(generator).__name__)


def refuse_unknown(given: Iterable[str], known: Sequence[str], noun: str) -> None:
    for name in given:
        if name not in known:
            raise OptionError(f"'{name}' is not {noun}.{suggestion(str(name), known)} There are {quoted(known)}.")


def _checked(
    given: Mapping[str, Any], generator: Generator, own_methods: Sequence[MethodChoice]
) -> tuple[Definition, list[MethodChoice]]:
    version = whole_number("format_version", given.get("format_version", FORMAT_VERSION), 1)
    if version > FORMAT_VERSION:
        raise OptionError(f"format_version {version} is newer than this release reads. Upgrade rapsem-bayes.")
    refuse_unknown(given, KEYS, "a key of a study")
    title = given.get("title", "")
    if not isinstance(title, str):
        raise OptionError(f"title must be text, not {title!r}.")
    named = given.get("methods", ["rapsem", "uncorrected"])
    named = [entry.name for entry in resolve_methods(named)] if isinstance(named, str) else _listed(named)
    methods = [*named, *own_methods]
    names = [entry.name for entry in resolve_methods(methods)]
    replicates = dict.fromkeys(
        names, whole_number("replicates", given.get("replicates", DEFAULT_REPLICATES), 1, MAX_REPLICATES)
    )
    own_counts = _table(given, "method_replicates")
    refuse_unknown(own_counts, names, "a method of this study, as [method_replicates] requires")
    for name, count in own_counts.items():
        replicates[name] = whole_number(f"method_replicates of {name}", count, 1, MAX_REPLICATES)
    effects = [one_of("each of effects", each, EFFECT_KINDS) for each in _listed(given.get("effects", "mediator"))]
    if not effects:
        raise OptionError(f"effects is empty. Name some of {quoted(EFFECT_KINDS)}.")
    definition = Definition(
        title=title,
        seed=whole_number("seed", given.get("seed", 0), 0),
        replicates=replicates,
        effects=[each for each in EFFECT_KINDS if each in effects],
        options=_options(given),
        conditions=_conditions(given, generator),
        generator=generator_name(generator),
    )
    return definition, methods


def _listed(value: object) -> list[Any]:
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _table(given: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    table = given.get(key, {})
    if not isinstance(table, Mapping):
        raise OptionError(f"{key} must be a table, written [{key}], not {table!r}.")
    return table


def _options(given: Mapping[str, Any]) -> dict[str, Any]:
    values = _checked_options(_table(given, "options"))
    # Through JSON, so that the settings equal those read back from a folder.
    return json.loads(json.dumps(values | {"sampler": asdict(sampler_settings(_table(given, "sampler")))}))


def _checked_options(table: Mapping[str, Any]) -> dict[str, Any]:
    refuse_unknown(table, list(STUDY_OPTIONS), "a key of [options]")
    options, data_options = split_options(table)
    return {name: (vars(options) | vars(data_options))[name] for name in STUDY_OPTIONS}


def _flattened(block: Mapping[str, Any], shared_options: Mapping[str, Any]) -> dict[str, Any]:
    """A condition's options and expected warnings as text, so that they are not crossed, and fit in a column."""
    flat = dict(block)
    if FIT_OPTIONS in flat:
        raise OptionError(f"the results have a column '{FIT_OPTIONS}' of their own. Write options = {{...}}.")
    # Anything but a table is left to the generator, which may have a keyword of that name.
    if isinstance(flat.get("options"), Mapping):
        own = flat.pop("options")
        if "level" in own:
            raise OptionError(
                "level cannot differ between conditions, which are judged against it. Set it in [options]."
            )
        checked = _checked_options({**shared_options, **own})
        flat[FIT_OPTIONS] = json.dumps({name: checked[name] for name in sorted(own)}, ensure_ascii=False) if own else ""
    if EXPECTED_WARNING in flat:
        codes = {one_of(EXPECTED_WARNING, each, known_codes()) for each in _listed(flat[EXPECTED_WARNING])}
        flat[EXPECTED_WARNING] = " ".join(sorted(codes))
    return flat


def _conditions(given: Mapping[str, Any], generator: Generator) -> list[dict[str, Any]]:
    """Each [[conditions]] table overrides [design]; within the result, all lists are crossed."""
    blocks = _listed(given.get("conditions", [{}]))
    if not blocks or not all(isinstance(block, Mapping) for block in blocks):
        raise OptionError("conditions must be one or more tables, each written [[conditions]].")
    blocks = [_flattened({**_table(given, "design"), **block}, _table(given, "options")) for block in blocks]
    names = list(dict.fromkeys(name for block in blocks for name in block))
    parameters = [name for name in names if name not in NOT_FOR_THE_GENERATOR]
    defaults = dict.fromkeys(NOT_FOR_THE_GENERATOR, "") | _defaults(generator, parameters)
    conditions: list[dict[str, Any]] = []
    for block in blocks:
        if absent := [name for name in names if name not in block and name not in defaults]:
            raise OptionError(f"{quoted(absent)} has no default, so every condition must set it. Add it to [design].")
        levels = [_levels(name, block.get(name, defaults.get(name))) for name in names]
        if len(conditions) + math.prod(map(len, levels)) > MAX_CONDITIONS:
            raise OptionError(f"the study has more than {MAX_CONDITIONS:,} conditions. Use fewer levels, or split it.")
        conditions += [dict(zip(names, values, strict=True)) for values in itertools.product(*levels)]
    seen = set()
    for condition in conditions:
        if (values := tuple(condition.values())) in seen:
            raise OptionError(f"the condition {describe(condition)} occurs twice. Remove one.")
        seen.add(values)
    return conditions


def describe(condition: Mapping[str, Any]) -> str:
    return "(" + (", ".join(f"{name} = {value!r}" for name, value in condition.items()) or "all defaults") + ")"


def _defaults(generator: Generator, names: Sequence[str]) -> dict[str, Any]:
    """The generator's own values for its keywords, after checking that it takes `names`."""
    if not callable(generator):
        raise OptionError(f"generator must be a function that returns a SimulatedTrial, not {generator!r}.")
    parameters = inspect.signature(generator).parameters
    if "seed" in names:
        raise OptionError("seed cannot differ between conditions. Set it at the top of the study, before any table.")
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        if "seed" not in parameters:
            raise OptionError("the generator must take a keyword `seed`, and draw all its random numbers from it.")
        refuse_unknown(names, [name for name in parameters if name != "seed"], "a parameter of the design")
    required = (
        name
        for name, each in parameters.items()
        if each.default is each.empty and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    )
    if absent := [name for name in required if name not in ("seed", *names)]:
        raise OptionError(f"the generator needs {quoted(absent)}. Add it to [design].")
    if taken := sorted({*COLUMNS, *summary_columns()}.intersection(names)):
        raise OptionError(f"the results have a column {quoted(taken)} of their own. Rename that parameter.")
    return {name: each.default for name, each in parameters.items() if each.default is not each.empty}


def _levels(name: str, given: object) -> list[Any]:
    levels = [each.item() if isinstance(each, np.generic) else each for each in _listed(given)]
    is_plain = [isinstance(each, str | int) or (isinstance(each, float) and math.isfinite(each)) for each in levels]
    if not levels or not all(is_plain):
        raise OptionError(f"{name} must be a finite number, text, true or false, or a list of these, not {given!r}.")
    return [str(each) for each in levels] if name == LABEL else levels
