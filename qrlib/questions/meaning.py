"""What each term means, however the formula spells it: its variables, levels and references."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from qrlib.design.build import Design
from qrlib.design.expression import PREFIX, name_of, syntax
from qrlib.design.formula import factors, is_bare
from qrlib.messages import first_few
from qrlib.questions.model_info import Part
from qrlib.solver.levels import is_constant


def meanings(design: Design, kept: np.ndarray) -> dict[str, tuple[Part, ...]]:
    """The parts of every term, dropped or `kept`.

    A level is compared with those that have no coefficient beside it: the reference level, and any
    that was dropped as collinear. One that is empty, or that a fixed effect absorbs, is neither.
    """
    terms = design.terms
    found: dict[str, tuple[Part, ...]]
    found = {name: () if name == "Intercept" else (Part(name),) for name in terms.names}
    if terms.spec is None:
        return found
    found |= dict(_columns(terms.spec))
    levels = factor_levels(design)
    accounted: dict[Any, set[str | None]] = defaultdict(set)
    for name, column, is_kept in zip(terms.names, terms.x.T, kept, strict=True):
        if is_kept or not column.any() or any(is_constant(column, e) for e in design.effects):
            for part in found[name]:
                accounted[family(found[name], part.variable)].add(part.level)
    omitted = {
        key: tuple(level for level in levels.get(key[0], ()) if level not in own)
        for key, own in accounted.items()
    }
    return {
        name: tuple(
            p if p.weights else p._replace(omitted=omitted.get(family(found[name], p.variable), ()))
            for p in found[name]
        )
        for name in terms.names
    }


def family(parts: tuple[Part, ...], variable: str) -> tuple[str, frozenset[Any]]:
    """What the terms share that differ only in their level of `variable`."""
    return variable, frozenset(part[:2] for part in parts if part.variable != variable)


def factor_levels(design: Design) -> dict[str, tuple[str, ...]]:
    """The levels of each factor among the terms, in the order in which they were coded."""
    return {
        _variable(factor): tuple(map(_level, coding.levels))
        for factor in factors(design.recipe.parsed.terms)
        if design.terms.spec is not None and (coding := _coding(design.terms.spec, factor))
    }


def effect_variables(design: Design) -> tuple[tuple[str, ...], ...]:
    """The variables of each set of fixed effects."""
    return tuple(tuple(map(_variable, factors([term]))) for term in design.recipe.parsed.effects)


def variables_of(text: str) -> list[str]:
    """The variables that an expression multiplies, in one spelling: x and z for I(x*z)."""
    try:
        return [_text(node) for node in _multiplied(_unwrapped(syntax(text).body))]
    except SyntaxError:  # a column's name, without its backticks
        return [text]


def _columns(spec: Any) -> Iterator[tuple[str, tuple[Part, ...]]]:
    """Each column's name and parts. formulaic names a column factor[field]:factor[field]."""
    for _, products, names in spec.structure:
        for product in sorted(products, key=lambda p: len(p.factors)):  # the longest match stands
            pattern = ":".join(re.escape(f.factor.expr) + r"(?:\[(.*)\])?" for f in product.factors)
            known = [_fields(spec, f.factor.factor, f.reduced) for f in product.factors]
            for name in names:
                if not (match := re.fullmatch(pattern or "Intercept", name, re.DOTALL)):
                    continue
                parts: list[Part] = []
                for scoped, own, field in zip(product.factors, known, match.groups(), strict=True):
                    parts += own.get(field) or [Part(_variable(scoped.factor.factor), field)]
                yield name, tuple(parts)


def _fields(spec: Any, factor: Any, reduced: bool) -> dict[str | None, list[Part]]:
    """What a factor's columns stand for, by the text in their brackets."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    if not (coding := _coding(spec, factor)):
        names = [factor.expr] if is_bare(factor) else variables_of(factor.expr)
        return {None: [Part(name) for name in names]}
    variable, contrasts, levels = _variable(factor), coding.contrasts, list(coding.levels)
    if not isinstance(contrasts, TreatmentContrasts) and len(levels) > 1:
        matrix = contrasts.get_coding_matrix(levels, reduced)
        if not np.array_equal(matrix, np.eye(len(levels))):
            form = contrasts.get_factor_format(levels, reduced)
            fields = [form.format(name="", field=column)[1:-1] for column in matrix.columns]
            rows = np.linalg.pinv(np.c_[np.ones((len(levels), int(reduced))), matrix])
            return {
                field: [Part(variable, field, (), _weights(row, levels), _weights(rows[0], levels))]
                for field, row in zip(fields, rows[int(reduced) :], strict=True)
            }
    return {f"{'T.' * reduced}{level}": [Part(variable, _level(level))] for level in levels}


def _weights(row: np.ndarray, levels: list[Any]) -> str:
    """As "0.667 a, -0.333 b, -0.333 c", with the largest first."""
    pairs = sorted(
        zip(row.round(9), map(_level, levels), strict=True), key=lambda p: (-abs(p[0]), p[1])
    )
    return first_few([f"{weight:.3g} {level}" for weight, level in pairs if weight], 12)


def _coding(spec: Any, factor: Any) -> Any:
    """formulaic's contrasts and levels for a categorical factor, and None for a numeric one."""
    return spec.encoder_state.get(factor.expr, (None, {}))[1].get("contrasts")


def _level(level: Any) -> str:
    """The year 2001 is one level as an integer and as a float; a date needs no time of day."""
    if isinstance(level, float) and level.is_integer():
        return str(int(level))
    return str(level).removesuffix(" 00:00:00")


def _variable(factor: Any) -> str:
    return factor.expr if is_bare(factor) else _text(_unwrapped(syntax(factor.expr).body))


def _unwrapped(node: ast.expr) -> ast.expr:
    while isinstance(node, ast.Call) and name_of(node.func) in ("C", "I") and node.args:
        node = node.args[0]
    return node


def _multiplied(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return [*_multiplied(node.left), *_multiplied(node.right)]
    return [node]


def _text(node: ast.expr) -> str:
    """With Python's own spacing and quotes, plain column names, and log() for np.log()."""
    code = re.sub(r"(?<![\w.])np\.(?=\w+\()", "", ast.unparse(node))
    return re.sub(rf"{PREFIX}\w+", lambda match: str(name_of(ast.Name(match[0]))), code)
