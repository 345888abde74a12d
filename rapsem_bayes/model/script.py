"""Finding the model in the R script that it was pasted with. The script is never run."""

import re

from ..errors import ModelError
from .tokens import LINE_BREAK, TILDES, model_error

# Word curls quotation marks, and a PDF often has the closing one on both sides.
_STRING_OR_COMMENT = re.compile(
    r"#[^\n]*|\"\"\"(.*?)\"\"\"|'''(.*?)'''|\"((?:\\.|[^\"\\])*)\"|'((?:\\.|[^'\\])*)'"
    r"|[\u2018\u2019]((?:[^\u2019']|(?<=\w)\u2019(?=[a-z]))*)[\u2019']|[\u201c\u201d\u201e]([^\u201c\u201d]*)[\u201c\u201d]",
    re.DOTALL,
)
_FORMULA = re.compile(rf"[^\s{TILDES}]\s*[{TILDES}]\s*[^\s/]")
# What stands before a model's string. lavaan's own equal("f =~ a") holds a parameter's name.
_OPENING = re.compile(r"(^|<\s?[-\u2212\u2013]|[=,\u2190]|(?<!equal)(?<!label)\()$")
_ASSEMBLING = re.compile(r"\b(paste0?|sprintf|glue|str_c|str_glue|g?sub)\s*\(")
_OUR_KEYWORDS = {
    "cluster": "cluster=",
    "ordered": "ordered=",
    "missing": "missing=",
    "sampling.weights": "weights=",
    "bootstrap": "n_boot=",
    "group": "a multigroup method of compare",
    "std.lv": "standardize=True",
}


def model_in_script(text: str, source: str) -> tuple[str, tuple[str, ...]] | None:
    """The one string that holds a model, on its own lines, and a note on the code around it. None if there is none."""
    text = LINE_BREAK.sub("\n", text.removeprefix("\ufeff"))
    if re.match(r"\s*(R?> )", text):
        text = re.sub(r"^[ \t]*(R?>|\+)", "", text, flags=re.MULTILINE)
    code, end, found = "", 0, []
    for match in _STRING_OR_COMMENT.finditer(text):
        code += text[end : match.start()]
        end = match.end()
        if match.lastindex:
            code = code.rstrip()
            if _FORMULA.search(match[match.lastindex]) and _OPENING.search(code[-8:]):
                found.append((text.count("\n", 0, match.start()) + 1, match[match.lastindex], code))
            code += '""'
    code += text[end:]
    if not found:
        return None
    line, model, _ = found[0]
    if any(_ASSEMBLING.search(each[-200:].rpartition("<-")[2].rpartition(")")[2]) for *_, each in found):
        raise model_error(source, line, "the script assembles the model from pieces. Save what cat(model) prints.")
    if len(found) > 1:
        lines = ", ".join(str(number) for number, *_ in found[:10])
        raise ModelError(f"{source} holds {len(found)} models, which start on lines {lines}. Keep only the one to fit.")
    model = re.sub(r"\\([nt\"'])", lambda match: {"n": "\n", "t": " "}.get(match[1], match[1]), model)
    return "\n" * (line - 1) + model, _notes(code, source, line)


def _notes(code: str, source: str, line: int) -> tuple[str, ...]:
    if "(" not in code:
        return ()
    arguments = [
        f" For its {theirs}=, use {ours}."
        for theirs, ours in _OUR_KEYWORDS.items()
        if re.search(rf"[(,]\s*{re.escape(theirs)}\s*=", code)
    ]
    return (
        f"read the model that starts on line {line} of {source}. The code around it is not run.{''.join(arguments)}",
    )
