"""The `:=` statements, and the labels that they use."""

from ..errors import suggestion
from .arithmetic import names_in
from .specification import Definition, Term
from .syntax import Statement
from .tokens import model_error

MAX_DEFINITIONS = 500


def definitions_of(statements: list[Statement], source: str) -> tuple[Definition, ...]:
    labelled = {element.label: (each, element) for each in statements for element in each.elements if element.label}
    definitions: dict[str, Definition] = {}
    stated = [each for each in statements if each.operator == ":="]
    if len(stated) > MAX_DEFINITIONS:
        raise model_error(source, stated[-1].line, f"the model has over {MAX_DEFINITIONS} lines with ':='.")
    for statement in stated:
        if statement.lhs in labelled or statement.lhs in definitions:
            message = f"'{statement.lhs}' is a label or a defined parameter already. Give this one another name."
            raise model_error(source, statement.line, message)
        coefficients = []
        for name in names_in(statement.formula):
            if name in labelled:
                owner, element = labelled[name]
                if owner.operator == "~" and element.variables:
                    coefficients.append((name, owner.lhs, Term(element.variables)))
            elif name not in definitions:
                advice = (
                    "Define it before it is used."
                    if any(each.lhs == name for each in stated)
                    else f"Label a coefficient, as in 'y ~ {name}*x'.{suggestion(name, (*labelled, *definitions))}"
                )
                raise model_error(source, statement.line, f"'{name}' is no label and no earlier definition. {advice}")
        definitions[statement.lhs] = Definition(statement.lhs, statement.text, statement.formula, tuple(coefficients))
    return tuple(definitions.values())
