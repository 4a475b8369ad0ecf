"""Trees as the expressions of LEMS, the language that NeuroML's custom types are written in."""

import itertools

from gbar._models.trees import Tree
from gbar._support.errors import ModelError

_FORMS = {
    "add": "({} + {})",
    "sub": "({} - {})",
    "mul": "({} * {})",
    "div": "({} / {})",
    "pow": "({} ^ {})",
    "exp": "(exp({}))",
    "log": "(log({}))",
    "abs": "(sqrt({} ^ 2))",  # LEMS has abs, but its translation for NEURON does not compile
}
_MOST_CASES = 32


def number(x: float, unit: str = "") -> str:
    return f"{x:.15g} {unit}".replace("e+", "e").strip()


def cases_of(tree: Tree) -> list[tuple[list[str], str]]:
    """LEMS expressions, each with the conditions under which it is the value of `tree`.

    LEMS can choose only between whole expressions, and has no min or max.
    """
    if not isinstance(tree, list):
        text = tree if isinstance(tree, str) else number(tree)
        return [([], f"(0 - {text[1:]})" if text[0] == "-" else text)]
    operation, *operands = tree
    if operation in ("min", "max"):
        return cases_of(["less", *operands, *(operands if operation == "min" else operands[::-1])])
    cases = []
    for chosen in itertools.product(*map(cases_of, operands[:2])):
        when, (a, *b) = [x for own, _ in chosen for x in own], (text for _, text in chosen)
        if operation != "less":
            cases.append((when, _FORMS[operation].format(a, *b)))
            continue
        for relation, branch in zip((".lt.", ".geq."), operands[2:], strict=True):
            cases += [([*when, f"({a} {relation} {b[0]})", *own], x) for own, x in cases_of(branch)]
    if len(cases) > _MOST_CASES:
        raise ModelError(f"A curve has over {_MOST_CASES} pieces, the limit. Simplify it.")
    return cases
