"""Split a formula into outcome, terms and fixed effects, and find the names that it uses."""

import ast
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from qrlib.design import operators
from qrlib.design.dialects import spelling
from qrlib.design.expression import name_of, syntax

ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Pow)
BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
PASS_THROUGH = ("I", "np.power", "np.square", "pow")  # calls that do not refuse text or integers


@dataclass(frozen=True)
class Parsed:
    """A formula's three parts, as formulaic's objects, and how it uses each name."""

    outcome: Any
    terms: Any  # with fixed effects it has an intercept, so that factors are coded against it
    effects: tuple[Any, ...]
    names: tuple[str, ...]  # every name, in order of appearance
    bare: frozenset[str]  # standing alone in the outcome or a term
    computed: frozenset[str]  # in arithmetic, where small integers would overflow
    called: frozenset[str]
    logical: frozenset[str]  # operands of &, |, ^ or ~, or subscripts, which must keep their type
    misreadings: dict[str, str]  # see `operators.misreadings`


def parse(formula: str, available: tuple[str, ...]) -> Parsed:
    """Parse `formula`; a `.` in it stands for the `available` columns not otherwise used."""
    if not isinstance(formula, str):
        raise ValueError(f'formula must be text such as "y ~ x | group", not {formula!r}.')
    return _parse(formula, available if "." in formula else ())


def factors(terms: Any) -> list[Any]:
    """The distinct factors of some terms, without constants."""
    found = {factor.expr: factor for term in terms for factor in term.factors}
    return [factor for factor in found.values() if factor.eval_method.value != "literal"]


def is_bare(factor: Any) -> bool:
    return bool(factor.eval_method.value == "lookup")


def label(term: Any) -> str:
    return ":".join(factor.expr for factor in term.factors) if term.degree else "Intercept"


def names_in(factor: Any) -> list[str]:
    return [factor.expr] if is_bare(factor) else _uses(factor.expr)[0]


def variables_in(factor: Any) -> list[str]:
    """The names in a factor other than its functions, even if a column is named C or log."""
    called = set() if is_bare(factor) else _uses(factor.expr)[2]
    return [name for name in dict.fromkeys(names_in(factor)) if name not in called]


@lru_cache(maxsize=64)
def _parse(formula: str, available: tuple[str, ...]) -> Parsed:
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor, Term

    formula = _with_safe_backticks(formula)
    outcome, terms, effects = _parts(formula, available)
    if effects and available:
        absorbed = {name for factor in factors(effects) for name in names_in(factor)}
        terms = _parts(formula, tuple(name for name in available if name not in absorbed))[1]
    if effects and all(term.degree for term in terms):
        terms = SimpleFormula([Term([Factor("1", eval_method="literal")]), *terms])

    if len(outcome[0].factors) == 1 and outcome[0] in [*terms, *effects]:
        raise ValueError(f"The outcome {outcome[0].factors[0].expr!r} is also to the right of ~.")

    everything = factors([*outcome, *terms, *effects])
    uses = [_uses(factor.expr) for factor in everything if not is_bare(factor)]
    interacted = factors(term for term in terms if term.degree > 1)
    return Parsed(
        outcome=outcome,
        terms=terms,
        effects=effects,
        names=tuple(dict.fromkeys(name for factor in everything for name in names_in(factor))),
        bare=frozenset(factor.expr for factor in factors([*outcome, *terms]) if is_bare(factor)),
        computed=frozenset(factor.expr for factor in interacted if is_bare(factor)).union(
            *(use[1] for use in uses)
        ),
        called=frozenset[str]().union(*(use[2] for use in uses)),
        logical=frozenset[str]().union(*(use[3] for use in uses)),
        misreadings=operators.misreadings(formula),
    )


def _with_safe_backticks(formula: str) -> str:
    """Use Q() in the calls that formulaic garbles, such as exp(`x`) and I(`a 12` + `a 1`)."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize
    from formulaic.parser.algos.sanitize_tokens import sanitize_python_code

    with suppress(FormulaicError):  # which the parser will explain
        for code in [
            t.token for t in tokenize(formula) if t.kind is t.Kind.PYTHON and "`" in t.token
        ]:
            with suppress(SyntaxError):
                if ast.dump(syntax(sanitize_python_code(code))) == ast.dump(syntax(code)):
                    continue
            formula = formula.replace(code, re.sub(r"`([^`]*)`", lambda m: f"Q({m[1]!r})", code))
    return formula


def _parts(formula: str, available: tuple[str, ...]) -> tuple[Any, Any, tuple[Any, ...]]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        parsed: Any = Formula(formula, _context={"__formulaic_variables_available__": available})
    except (FormulaicError, SyntaxError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n")[0]
        advice = spelling(formula) if "~" in formula else " Write the model as y ~ x + z."
        advice = advice or (
            " Arithmetic and comparisons go inside I(), as in I(x**2 / 100). A column name with "
            "spaces or punctuation, or a Python keyword inside a call, goes in `backticks`."
        )
        raise ValueError(
            f"Cannot read the formula {formula!r}: {reason.rstrip('.')}.{advice}"
        ) from None
    outcome = getattr(parsed, "lhs", None)
    if outcome is None or isinstance(outcome, tuple) or len(outcome) != 1 or not factors(outcome):
        raise ValueError(
            f"The formula {formula!r} needs exactly one outcome to the left of ~. "
            "Arithmetic goes inside I(), as in I(a - b) ~ x."
        )
    if not isinstance(parsed.rhs, tuple):
        return outcome, parsed.rhs, ()
    effects = tuple(term for term in parsed.rhs[-1] if term.degree)
    if len(parsed.rhs) > 2 or not effects:
        raise ValueError(
            f"The formula {formula!r} may have one |, followed by the fixed effects, "
            "as in y ~ x | firm + year. Clusters go in cluster=, and there are no instruments."
        )
    return outcome, parsed.rhs[0], effects


@lru_cache(maxsize=256)
def _uses(expression: str) -> tuple[list[str], set[str], set[str], set[str]]:
    """The names in a Python expression: all, and the computed, called and logical ones."""
    tree = syntax(expression)

    def named(nodes: list[Any]) -> list[str]:
        return [name for name in map(name_of, nodes) if name is not None]

    computed: set[str] = set()
    called: set[str] = set()
    logical: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ARITHMETIC):
            computed.update(named([node.left, node.right]))
        elif isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(node.op, BITWISE):
            logical.update(named(list(ast.iter_child_nodes(node))))
        elif isinstance(node, ast.Subscript):
            logical.update(named([node.slice]))
        elif isinstance(node, ast.Call):
            called.update(named([node.func]))
            if ast.unparse(node.func) in PASS_THROUGH:
                computed.update(named(node.args))
    return named(list(ast.walk(tree))), computed, called, logical
