"""Find arithmetic written where a formula gives the sign another meaning."""

import ast
import re
from collections.abc import Iterator
from typing import Any

from qrlib.design.columns import quote
from qrlib.design.dialects import QUOTED


def misreadings(formula: str) -> dict[str, str]:
    """Warnings for x**2, a / b and the like outside I(). In the outcome they are an error.

    Each maps to the variable, if any, that makes it needless by being categorical: in region / x
    the user does mean a slope for each region.
    """
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    tree: Any = DefaultFormulaParser().get_ast(formula)
    outcome, terms = tree.args
    if _symbol(outcome):
        raise ValueError(f"Write the outcome as one expression, inside I(): I({_text(outcome)}).")
    if _symbol(terms) == "|":
        terms = terms.args[0]
    code = [
        token.token for token in tokenize(formula) if token.kind and token.kind.value == "python"
    ]
    return dict(_in_terms(terms)) | {text: "" for each in code for text in _in_code(each)}


def _symbol(node: Any) -> str:
    return str(node.operator.symbol) if hasattr(node, "operator") else ""


def _text(node: Any) -> str:
    if not _symbol(node):
        return quote(node.token) if node.kind.value == "name" else str(node.token)
    parts = [f"({_text(arg)})" if _symbol(arg) else _text(arg) for arg in node.args]
    symbol = {"^": "**", ":": "*"}.get(_symbol(node), _symbol(node))
    return f" {symbol} ".join(parts) if len(parts) > 1 else symbol + "".join(parts)


def _operands(node: Any, symbols: tuple[str, ...] | None = None) -> list[str]:
    """The factors in a part of the formula; with `symbols`, only those joined by these signs."""
    found, pending = [], [node]
    while pending:
        node = pending.pop()
        if _symbol(node) in ("", "."):
            found.append(_text(node))
        elif symbols is None or _symbol(node) in symbols:
            pending += node.args
    return found


def _in_terms(node: Any) -> Iterator[tuple[str, str]]:
    symbol = _symbol(node)
    while symbol == "+":  # by a loop, since a sum can have thousands of terms
        for arg in node.args[1:]:
            yield from _in_terms(arg)
        node = node.args[0]
        symbol = _symbol(node)
    if symbol in ("", "."):
        return
    first, last = node.args[0], node.args[-1]
    product = _operands(node, ("*", ":"))
    is_power = symbol in ("**", "^") and _symbol(first) in ("", ":")
    if is_power or len(set(product)) < len(product):
        meaning = "a term times itself is that term, so no power was fitted"
        yield f"In a formula {meaning}. For the power write I({_text(node)}).", ""
        return
    if symbol == "/" and not _symbol(first):
        meaning = "a / b stands for a + a:b, so no ratio was fitted"
        yield f"In a formula {meaning}. For the ratio write I({_text(node)}).", first.token
    if symbol == "-":
        present = {"1", *_operands(first)}
        if "." not in present and not set(_operands(last)) <= present:
            meaning = f"- removes a term, and {_text(last)} is not there to remove"
            yield f"In a formula {meaning}. For a difference write I(a - b).", ""
    for arg in node.args:
        yield from _in_terms(arg)


def _in_code(code: str) -> Iterator[str]:
    """Python reads a == 1 & b as a == (1 & b), where R and Stata compare first."""
    for node in ast.walk(ast.parse(re.sub(QUOTED, "x", code).strip(), mode="eval")):
        if isinstance(node, ast.Compare) and any(
            isinstance(side, ast.BinOp)
            and isinstance(side.op, ast.BitAnd | ast.BitOr)
            and (side.col_offset == node.col_offset or side.end_col_offset == node.end_col_offset)
            | (len(node.ops) > 1)
            for side in (node.left, *node.comparators)
        ):
            yield (
                f"In {code!r}, & and | come before the comparisons. Put each comparison in "
                "parentheses, as in I((a == 1) & (b > 0))."
            )
