"""A formula as text, in the one spelling that runs store and compare: that of `ast.unparse`."""

from __future__ import annotations

from .tree import COMPARISONS, NAME, NUMBER, Formula, fold

SIGNS = {"negative": "-", "positive": "+"}
# How tightly each operator binds.
BINDING = {**dict.fromkeys(COMPARISONS, 1), "+": 2, "-": 2, "*": 3, "/": 3, "**": 5}
SIGN_BINDING, _WHOLE = 4, 6

_Printed = tuple[str, int]  # the text, and the binding of its outermost operator


def as_text(formula: Formula) -> str:
    return fold(formula, _print)[0]


def _print(node: Formula, inner: list[_Printed]) -> _Printed:
    operation = node.operation
    if operation in (NAME, NUMBER):
        text = str(node.value)
        return text, SIGN_BINDING if text.startswith("-") else _WHOLE
    if operation in SIGNS:
        return SIGNS[operation] + _bound(inner[0], SIGN_BINDING), SIGN_BINDING
    if operation not in BINDING:
        return f"{operation}({', '.join(text for text, _ in inner)})", _WHOLE
    binding = BINDING[operation]
    left = _bound(inner[0], binding + (operation in ("**", *COMPARISONS)))
    right = _bound(inner[1], binding + (operation != "**"))
    return f"{left} {operation} {right}", binding


def _bound(printed: _Printed, needed: int) -> str:
    text, binding = printed
    return text if binding >= needed else f"({text})"
