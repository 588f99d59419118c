"""The value of one Python expression in a formula, with the arithmetic that a statistician means.

NumPy wraps integers around, adds truth values as `or`, and works on the bits of whole numbers.
"""

import ast
import copy
import operator
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from qrlib.design.columns import EXACT_INTEGERS
from qrlib.design.dialects import QUOTED
from qrlib.messages import listing

PROBE_ROWS = 500  # rows evaluated apart from the others, to see whether that changes them
PREFIX = "_quoted_"


def syntax(expression: str) -> ast.Expression:
    """Parse an expression. A name in backticks or Q() becomes an identifier: see `name_of`."""

    def replace(match: re.Match[str]) -> str:
        if match[1]:
            return _identifier(ast.literal_eval(match[1]))
        return _identifier(match[0][1:-1]) if match[0][0] == "`" else match[0]

    code = re.sub(rf"""(?<![\w.])Q\(('[^']*'|"[^"]*")\)|{QUOTED}""", replace, expression)
    return ast.parse(code.strip(), mode="eval")


def _identifier(name: str) -> str:
    return PREFIX + name.encode().hex()


def name_of(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Name):
        return None
    return bytes.fromhex(node.id[len(PREFIX) :]).decode() if node.id.startswith(PREFIX) else node.id


def evaluate(
    expression: str, variables: dict[str, Any], scope: Mapping[str, Any], state: dict[str, Any]
) -> tuple[Any, bool]:
    """The value, and whether whole numbers may have overflowed in it.

    Integers overflow silently, so an expression of integers is also evaluated in floats. If the two
    differ we take the floats. Code that may read digits, as str(code)[-1] does, keeps its integers
    and gets a warning.
    """
    floats = {name: v.astype(float) for name, v in variables.items() if _are_small_integers(v)}
    other_state = copy.deepcopy(state)
    value = _run(expression, variables, scope, state)
    if floats and not _is_declared_categorical(value):
        with suppress(Exception):  # the code needs whole numbers, or gives something else
            other = _run(expression, variables | floats, scope, other_state)
            if _array(value).dtype.kind in "fiub" and not _same(_array(value), _array(other)):
                opaque = re.search(r"\b(str|format|map|apply)\b", expression) or any(
                    callable(scope.get(name)) for name in re.findall(r"\w+", expression)
                )
                if opaque and np.abs(_array(other)).max() < 2.0**63:
                    return value, True
                state.update(other_state)
                return other, False
    return value, False


def depends_on_other_rows(
    expression: str,
    variables: dict[str, Any],
    scope: Mapping[str, Any],
    state: dict[str, Any],
    value: Any,
) -> bool:
    """Whether some rows, evaluated alone, get another value than they have among all rows."""
    whole = _array(value)
    for rows in _probes(len(whole), [whole, *variables.values()]):
        some = {name: values.take(rows, axis=0) for name, values in variables.items()}
        with suppress(Exception):  # what fails on so few rows will fail in a prediction too
            part, _ = evaluate(expression, some, scope, copy.deepcopy(state))
            if not _same(whole[rows], _array(part)):
                return True
    return False


def mismatched_comparisons(expression: str, variables: Mapping[str, Any]) -> Iterator[str]:
    """The columns of labels that are compared with numbers, and the reverse."""
    for node in ast.walk(syntax(expression)):
        match node:
            case ast.Compare(left=a, comparators=[b]) | ast.Call(ast.Attribute(a, "isin"), [b]):
                for column, other in ((a, b), (b, a)):
                    with suppress(ValueError, KeyError):  # not a column and a constant
                        name, constants = name_of(column) or "", ast.literal_eval(other)
                        labels = np.ravel(variables[name][:PROBE_ROWS]).tolist()
                        kinds = {isinstance(c, str) for c in np.ravel(constants)}
                        own = {
                            isinstance(v, str) for v in labels if isinstance(v, str | float | int)
                        }
                        if own and _kind(variables[name]) not in "mM" and kinds.isdisjoint(own):
                            yield name


def _probes(nobs: int, columns: list[Any]) -> Iterator[np.ndarray]:
    """Sets of rows to try: a scattered sample in reverse order, then each extreme row alone."""
    yield np.arange(nobs - 1, -1, -max(2, nobs // PROBE_ROWS))
    numeric = [c for c in columns if isinstance(c, np.ndarray) and c.dtype.kind in "fiub"]
    ends = {int(end(c, axis=0).flat[0]) for c in numeric for end in (np.argmin, np.argmax)}
    yield from np.array(sorted(ends | {0, nobs - 1}))[:, None]


def _array(value: Any) -> np.ndarray:
    value = getattr(value, "__wrapped__", value)
    return np.column_stack(list(value.values())) if isinstance(value, dict) else np.asarray(value)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape or a.dtype.kind not in "fiub":
        return np.array_equal(a, b)
    return np.allclose(a, b, rtol=1e-9, atol=1e-12, equal_nan=True)


def _is_declared_categorical(value: Any) -> bool:
    metadata = getattr(value, "__formulaic_metadata__", None)
    return metadata is not None and metadata.kind.value == "categorical"


def _kind(value: Any) -> str:
    return str(getattr(getattr(value, "dtype", None), "kind", "O"))


def _are_small_integers(values: Any) -> bool:
    return _kind(values) in "iu" and -EXACT_INTEGERS < values.min() <= values.max() < EXACT_INTEGERS


def _run(
    expression: str, variables: dict[str, Any], scope: Mapping[str, Any], state: dict[str, Any]
) -> Any:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    names = {**TRANSFORMS, "C": _categorical, "exp10": _exp10, "log": _log, **scope}
    for name, values in variables.items():
        if isinstance(values, pd.DataFrame):
            values = values.reset_index(drop=True)
        names[name] = pd.Series(values) if values.ndim == 1 else values
    names |= {_identifier(name): value for name, value in names.items()}
    names |= {"_count": _count, "_logical": _logical, "_not": _not, "Q": names.__getitem__}
    return stateful_eval(_guarded(expression), names, None, state, None)


@lru_cache(maxsize=256)
def _guarded(expression: str) -> str:
    return ast.unparse(_Guard().visit(syntax(expression)))


class _Guard(ast.NodeTransformer):
    """Send the operators that NumPy reads in its own way through the functions below."""

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.DictComp):
            return node  # these cannot see our functions
        match node := self.generic_visit(node):
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                return ast.BinOp(_call("_count", left), op, _call("_count", right))
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor() as op, right):
                return _call("_logical", left, right, ast.Constant(type(op).__name__))
            case ast.UnaryOp(ast.USub() as sign, operand):
                return ast.UnaryOp(sign, _call("_count", operand))
            case ast.UnaryOp(ast.Invert(), operand):
                return _call("_not", operand)
        return node


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function), list(arguments), [])


def _categorical(data: Any, *arguments: Any, levels: Any = None, **options: Any) -> Any:
    """formulaic's C(), which would give a row outside `levels` the reference level's dummies."""
    from formulaic.transforms import C

    if levels is not None and (others := pd.Index(_array(data)).difference(list(levels))).size:
        raise ValueError(f"Data has categories outside of the nominated levels: {listing(others)}")
    return C(data, *arguments, levels=levels, **options)


def _exp10(x: Any) -> Any:
    return 10.0**x


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _count(value: Any) -> Any:
    return value.astype(int) if _kind(value) == "b" else value


def _is_condition(value: Any) -> bool:
    return np.asarray(value).dtype.kind not in "fiu" or bool(np.all((value == 0) | (value == 1)))


def _logical(left: Any, right: Any, name: str) -> Any:
    if not (_is_condition(left) and _is_condition(right)):
        if name == "BitXor":
            raise ArithmeticError("^ is not a power in Python. Write **, as in I(x**2).")
        if np.ndim(left) and np.ndim(right):  # with one number, it is a mask of bits
            raise ArithmeticError("& and | join conditions, as in I((a > 0) & (b != 0)).")
    else:
        left, right = (v.astype(bool) if _kind(v) == "f" else v for v in (left, right))
    operation = {"BitAnd": operator.and_, "BitOr": operator.or_, "BitXor": operator.xor}[name]
    return operation(left, right)


def _not(value: Any) -> Any:
    if not _is_condition(value):
        raise ArithmeticError("~ negates a condition, as in I(~(x > 0)).")
    return 1 - value if _kind(value) in "fiu" else ~value
