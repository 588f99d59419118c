"""Which terms of several models share a table's row: those that mean the same."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from qrlib.display.names import Names, identity
from qrlib.messages import first_few
from qrlib.questions.model_info import ModelInfo, Part
from qrlib.questions.terms import terms_of, variables


class Line(NamedTuple):
    """One coefficient across the models."""

    label: str
    variables: tuple[str, ...]
    terms: dict[int, str]  # its name in each model that has it, by the model's place


def match(infos: Sequence[ModelInfo], names: Names) -> list[Line]:
    """A line for each distinct coefficient, with those of the same variables together.

    Where the models code a factor differently, each coefficient that depends on the coding gets a
    line for each coding, and the label says which.
    """
    models = [_parts(info, infos) for info in infos]
    codings = [_codings(parts) for parts in models]
    # For the terms of some variables and for a factor: how each model codes that factor.
    seen: dict[Any, dict[int, set[str]]] = defaultdict(lambda: defaultdict(set))
    for place, parts in enumerate(models):
        for term, own in parts.items():
            for factor, coding in codings[place][term].items():
                seen[variables(own), factor][place].add(coding)
    disputed = {key for key, each in seen.items() if len(set(map(frozenset, each.values()))) > 1}

    lines: dict[Any, Line] = {}
    for place, parts in enumerate(models):
        for term, own in parts.items():
            group = variables(own)
            marks = [
                coding if group == (factor,) else f"{names.variable(factor)} {coding}"
                for factor, coding in sorted(codings[place][term].items())
                if (group, factor) in disputed
            ]
            label = names.term(term, own) + (f" ({'; '.join(marks)})" if marks else "")
            key: Any = identity(own), *marks
            if key in lines and place in lines[key].terms:  # never two of one model in a cell
                key = term
            lines.setdefault(key, Line(label, group, {})).terms[place] = term
    order = {group: k for k, group in enumerate(dict.fromkeys(v.variables for v in lines.values()))}
    return sorted(lines.values(), key=lambda line: order[line.variables])


def named(lines: Sequence[Line], infos: Sequence[ModelInfo], name: Any) -> list[Line]:
    """The lines that a name or pattern finds in any model; for a factor, in any coding."""
    found = [set(terms_of(info, name)) for info in infos]
    hits = [line for line in lines if any(term in found[k] for k, term in line.terms.items())]
    if isinstance(name, str) and not any(name in info.terms for info in infos):
        groups = {line.variables for line in hits}
        return [line for line in lines if line.variables in groups]
    return hits


def _parts(info: ModelInfo, infos: Sequence[ModelInfo]) -> dict[str, tuple[Part, ...]]:
    """Each term's meaning. A result saved without meanings takes those of the other models."""
    parts = info.parts()
    for other in [] if info.meanings else reversed(infos):
        if other.meanings:
            parts |= {term: own for term, own in other.parts().items() if term in parts}
    return parts


def _codings(parts: dict[str, tuple[Part, ...]]) -> dict[str, dict[str, str]]:
    """For each term, the factors whose coding it depends on, and that coding in words.

    Besides a term's own factors there are those that it is interacted with: in x * k, the
    coefficient of x is the slope at the reference level of k, and the intercept is there too.
    """
    held: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for own in parts.values():
        for part in own:
            if part.omitted or part.weights:
                rest = variables([other for other in own if other is not part])
                held[rest].setdefault(part.variable, f"at {part.origin or _omitted(part)}")
    return {
        term: held[variables(own)] | {p.variable: _coding(p) for p in own if p.level is not None}
        for term, own in parts.items()
    }


def _coding(part: Part) -> str:
    return f"vs {_omitted(part)}" if part.omitted else part.weights or "no reference"


def _omitted(part: Part) -> str:
    return first_few(sorted(part.omitted), 12)
