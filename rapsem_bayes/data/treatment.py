"""The arms of a trial, and which of them is the control."""

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..errors import DataError, DataWarning, OptionError, RapsemWarning, quoted, suggestion
from .checks import check_finite
from .coding import check_spellings, code_column, is_categorical, is_text, level_text, levels_of
from .files.raw import clean_text
from .rows import MIN_ARM_SIZE
from .sample import NO_ARM
from .table import Table

MAX_ARMS = 12
_TREATED_LABEL = re.compile(r"(treat(ed|ment)?|intervention|experimental|yes)( (group|arm|condition))?")
_CONTROL_LABEL = re.compile(
    r"(controls?|ctrl|placebo|sham|wait ?(ing )?list( control)?|usual care|treatment as usual|tau|untreated"
    r"|not treated|no treatment|no intervention|kontroll(e|gruppe)|no|false)( (group|arm|condition))?"
)

# Weaker evidence: a word within a longer label.
_CONTROL_WORD = re.compile(r".*\b(controls?|placebo|sham|wait ?(ing )?list|wlc|usual|standard care|kontroll\w*)\b.*")
_TREATED_WORD = re.compile(r".*\b(treat\w*|intervention|experimental)\b.*")


@dataclass(frozen=True, eq=False)
class Treatment:
    """`arm` (N,) indexes `arms`, whose first is the control; `codes` is (A, len(columns))."""

    arm: Indices
    arms: tuple[str, ...]
    columns: tuple[str, ...]
    codes: Array
    warnings: tuple[RapsemWarning, ...]


def treatment_step(codes: Array) -> float:
    """Of one treatment column: the treated code minus the control's, negative if the control's is the higher."""
    return float((codes - codes[0]).sum())


def code_treatment(table: Table, name: str, control: object) -> Treatment:
    """Two numeric arms stay as coded, two text arms become 0/1, and more arms become dummies."""
    levels = levels_of(table, name)
    column = table.columns[name]
    mixes_words_and_numbers = is_text(table, name) and not is_categorical(table, name)
    if not is_text(table, name):
        check_finite(table, name, column)
    elif (
        mixes_words_and_numbers and control is None and not any(_matches(_CONTROL_LABEL, str(each)) for each in levels)
    ):
        # Raises, and names the first word among the numbers.
        code_column(table, name)
    if len(levels) < 2:
        found = f"a single arm, '{level_text(levels[0])}'" if levels else "no values"
        raise DataError(f"the treatment '{name}' has {found} in {table.source}; at least two arms are needed.")
    if len(levels) > MAX_ARMS:
        raise DataError(f"the treatment '{name}' has {len(levels)} values; a trial may have {MAX_ARMS} arms at most.")
    check_spellings(table, name, levels)
    value_labels = table.value_labels.get(name, {})
    words = {level: level if isinstance(level, str) else value_labels.get(level, "") for level in levels}
    for level in levels:
        if (size := int((column == level).sum())) < MIN_ARM_SIZE:
            raise DataError(
                f"too few rows: the arm '{level_text(level)}' of '{name}' has {size}, and needs at least "
                f"{MIN_ARM_SIZE}. Correct the value or, if it means missing, declare it with missing=."
            )
    reference = _plain_control(name, words) if control is None else _named_control(name, words, control)
    levels = [reference, *(level for level in levels if level != reference)]
    arm = np.full(len(column), NO_ARM)
    for index, level in enumerate(levels):
        arm[column == level] = index
    arms = tuple(_arm_label(level, words[level]) for level in levels)
    doubts = []
    if mixes_words_and_numbers and not _matches(_CONTROL_LABEL, words[reference]):
        doubts.append(f"'{name}' mixes words and numbers, and each became an arm: {quoted(arms)}.")
    is_plain = _matches(_CONTROL_LABEL, words[reference]) or any(
        _matches(_TREATED_LABEL, each) for each in words.values()
    )
    if control is None and not is_plain and (any(words.values()) or reference not in (0, -1)):
        doubts.append(f"took the arm {arms[0]} of '{name}' as the control. Confirm it with control=.")
    if len(levels) == 2 and not is_text(table, name) and float(reference) > float(levels[1]):
        doubts.append(
            f"the control, {arms[0]}, has the higher code of '{name}'. Coefficients follow the codes, so "
            f"those of '{name}' have the sign of control minus treated. Recode it 0/1 to reverse them."
        )
    warnings = tuple(map(DataWarning, doubts))
    if len(levels) > 2:
        columns = tuple(f"{name}[{level_text(level)}]" for level in levels[1:])
        return Treatment(arm, arms, columns, np.eye(len(levels))[:, 1:], warnings)
    codes = [0.0, 1.0] if is_text(table, name) else levels
    return Treatment(arm, arms, (name,), np.array(codes, dtype=float)[:, None], warnings)


def _arm_label(level: float | str, word: str) -> str:
    return level_text(level) if word in ("", level) else f"{level_text(level)} ({word})"


def _matches(pattern: re.Pattern[str], word: str) -> bool:
    return bool(pattern.fullmatch(re.sub(r"[\s_-]+", " ", word.casefold())))


def _plain_control(name: str, words: dict[float | str, str]) -> float | str:
    plain = [level for level, word in words.items() if _matches(_CONTROL_LABEL, word)]
    if len(plain) == 1:
        return plain[0]
    untreated = [level for level, word in words.items() if not _matches(_TREATED_LABEL, word)]
    if len(words) == 2 and len(untreated) == 1 and not _matches(_TREATED_WORD, words[untreated[0]]):
        return untreated[0]
    hinted = [level for level, word in words.items() if _matches(_CONTROL_WORD, word)]
    if len(hinted) == 1:
        return hinted[0]
    numbers = [level for level in words if isinstance(level, float)]
    # Labels that name two active arms outweigh the habit of coding the control 1 and the treated 2.
    if len(numbers) == 2 and (min(numbers) in (0, -1) or not any(words.values())):
        return min(numbers)
    arms = quoted(_arm_label(level, word) for level, word in words.items())
    hint = " If one of them is a code for missing, declare it with missing=." if len(words) > 2 else ""
    raise OptionError(
        f"which arm of '{name}' is the control? The arms are {arms}. Name it with control= (--control).{hint}"
    )


def _named_control(name: str, words: dict[float | str, str], control: object) -> float | str:
    text = clean_text(control)
    try:
        number = float({"true": "1", "false": "0"}.get(text.casefold(), text))
    except ValueError:
        number = np.nan
    for level, word in words.items():
        if level in (number, level_text(number)) or (word and word.casefold() == text.casefold()):
            return level
    arms = [_arm_label(level, word) for level, word in words.items()]
    raise OptionError(f"control '{text}' is not an arm of '{name}', which has {quoted(arms)}.{suggestion(text, arms)}")
