"""Hypothesis text, such as "small = regaide, 2 * girl >= 1", as linear restrictions.

Term names can hold any character, so they are found first, longest match first, and replaced by
placeholders. What remains is arithmetic, read from Python's syntax tree and never executed. A
restriction on a whole factor or spline, as in "C(year) = 0", holds for each of its terms.
"""

import ast
import re
import unicodedata
from itertools import pairwise

import numpy as np

from qrlib.questions.model_info import ModelInfo
from qrlib.questions.options import unknown_term

NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w.])")
SYMBOL = re.compile(r"[<>=!]=|[-+*/(),=<>]")
UNKNOWN = re.compile(r"`[^`]*`|[^-+*/(),=<>]+(\([^)]*\)+(\[[^\]]*\])?)?")
SIDES = {ast.Eq: 0, ast.GtE: 1, ast.LtE: -1}


class _Unreadable(Exception):
    """Why some text is not a linear hypothesis."""


def parse(text: str, info: ModelInfo) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R, r and each row's side: 0 for =, 1 for >=, -1 for <=. A bare expression equals zero."""
    source = _substitute(unicodedata.normalize("NFC", text), info)
    try:
        tree = ast.parse(source, mode="eval").body
        clauses = tree.elts if isinstance(tree, ast.Tuple) and tree.elts else [tree]
        rows = [
            (row, side)
            for clause in clauses
            for form, side in _restrictions(clause, len(info.terms) + len(info.groups))
            for row in _for_each_member(form, info)
        ]
    except (SyntaxError, _Unreadable) as error:
        reason = error if isinstance(error, _Unreadable) else "an operator or a side is missing"
        raise ValueError(
            f"Cannot read the hypothesis {text!r}: {reason}. Write it like 'a = 0', "
            "'a = b, 2 * c = 1' or 'a >= 0'."
        ) from None
    forms = np.array([form for form, _ in rows])
    return forms[:, :-1], -forms[:, -1], np.array([side for _, side in rows])


def _for_each_member(form: np.ndarray, info: ModelInfo) -> np.ndarray:
    """From multiples of the terms, of the groups and of 1, to rows without the groups."""
    row, of_groups = np.append(form[: len(info.terms)], form[-1]), form[len(info.terms) : -1]
    if not of_groups.any():
        return row[None]
    if np.count_nonzero(of_groups) > 1:
        raise _Unreadable("one restriction names two factors or splines, so part them by a comma")
    group = int(np.flatnonzero(of_groups)[0])
    members = [info.terms.index(term) for term in info.groups[group][1]]
    return np.asarray(row + of_groups[group] * np.eye(len(row))[members])


def _spellings(term: str) -> list[re.Pattern[str]]:
    """The name itself, I(x ** 2) with other spacing, and `a b`:c as a formula has it."""
    name = unicodedata.normalize("NFC", term)
    patterns = [re.escape(name)]
    if "(" in name:
        patterns.append(r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name))))
    if ":" in name:
        parts = map(re.escape, name.split(":"))
        patterns.append(":".join(f"(?:`{part}`|{part})" for part in parts))
    end = r"(?![\w.:\[(])" if re.search(r"[\w)\]]$", name) else ""
    return [re.compile(f"`{pattern}`|{pattern}{end}") for pattern in patterns]


def _substitute(text: str, info: ModelInfo) -> str:
    """The text as Python source, with the j-th of the terms and groups written _j."""
    spellings = [_spellings(term) for term in (*info.terms, *dict(info.groups))]
    tokens, position = [], 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        # The longest match wins; among equals a number or symbol, then the exact spelling.
        found = [
            (match.end(), -rank, f"_{j}")
            for j, patterns in enumerate(spellings)
            for rank, pattern in enumerate(patterns)
            if (match := pattern.match(text, position))
        ]
        if match := NUMBER.match(text, position):
            found.append((match.end(), 1, match[0] + ("." if match[0].isdigit() else "")))
        if match := SYMBOL.match(text, position):
            found.append((match.end(), 1, "==" if match[0] == "=" else match[0]))
        if not found:
            name = match[0] if (match := UNKNOWN.match(text, position)) else text[position:]
            raise unknown_term(info, name.strip().strip("`"))
        position, _, token = max(found)
        tokens.append(token)
    return " ".join(tokens)


def _restrictions(clause: ast.expr, size: int) -> list[tuple[np.ndarray, int]]:
    if not isinstance(clause, ast.Compare):
        return [(_linear(clause, size), 0)]
    if any(type(operator) not in SIDES for operator in clause.ops):
        raise _Unreadable("a null hypothesis compares with =, >= or <=")
    forms = [_linear(node, size) for node in [clause.left, *clause.comparators]]
    return [
        (left - right, SIDES[type(operator)])
        for (left, right), operator in zip(pairwise(forms), clause.ops, strict=True)
    ]


def _linear(node: ast.expr, size: int) -> np.ndarray:
    """An expression's multiple of each term, followed by its constant."""
    form = np.zeros(size + 1)
    match node:
        case ast.Name(id=name):
            form[int(name[1:])] = 1
            return form
        case ast.Constant(value=float(number)):
            form[-1] = number
            return form
        case ast.UnaryOp(op=sign, operand=operand):
            return _linear(operand, size) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _linear(node.left, size), _linear(node.right, size)
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return left[-1] * right
                case ast.Mult() if not right[:-1].any():
                    return left * right[-1]
                case ast.Div() if not right[:-1].any():
                    if right[-1] == 0:
                        raise _Unreadable("it divides by zero")
                    return left / right[-1]
    raise _Unreadable("it is not linear in the terms")
