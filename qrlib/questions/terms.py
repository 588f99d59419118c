"""Find terms by their meaning: those of some variables, and those along a factor's levels."""

import math
import re
from collections import defaultdict
from collections.abc import Container, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from qrlib.design.periods import order_of_text
from qrlib.messages import listing, warn
from qrlib.questions.meaning import family, variables_of
from qrlib.questions.model_info import ModelInfo, Part
from qrlib.questions.options import as_list, named_terms, term_positions

COLON = re.compile(r":(?![^(\[]*[)\]])")  # outside brackets
NUMBER = re.compile(r"(?<![\d.])[-+]?\d+(?:\.\d+)?")  # in "2-5", the dash is no sign
# A period or a range of them: "<=-3", "t+1", "[0, 2)", "-5 to -3", "4+", "4 or more".
RANGE = re.compile(r"t?(?:to|or|less|more|inf|[\d\W])+")
TIMELIKE = re.compile(r"(?i)\d|^(jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec)(\b|r?uary|t?ember)")


class Path(NamedTuple):
    """Terms that differ only in their level of one factor."""

    others: tuple[Part, ...]  # what multiplies the factor
    terms: dict[str, str | None]  # by level, in order; None where the coefficient is fixed at zero


def variables(parts: Sequence[Part]) -> tuple[str, ...]:
    return tuple(sorted(part.variable for part in parts))


def variables_named(name: str) -> tuple[str, ...]:
    """As `variables`, from a piece of a formula such as "C(year):treated"."""
    return tuple(sorted(own for piece in COLON.split(name) for own in variables_of(piece)))


def terms_of(info: ModelInfo, name: Any) -> tuple[str, ...]:
    """`named_terms`, or else those of the same variables: "year" names the terms of C(year)."""
    if (found := named_terms(info, name)) or not isinstance(name, str):
        return found
    wanted = (name,), variables_named(name)
    return tuple(term for term, parts in info.parts().items() if variables(parts) in wanted)


def paths(info: ModelInfo, terms: Any) -> tuple[str, list[Path]]:
    """The factor along which the named terms lie, and a path for each thing that multiplies it.

    Terms of no factor, such as leads and lags made by hand, are one path in the order given.
    """
    if terms is not None:
        spelled = ((isinstance(n, str) and terms_of(info, n)) or [n] for n in as_list(terms))
        terms = [name for names in spelled for name in names]
    known, levels = info.parts(), dict(info.levels)
    parts = {info.terms[j]: known[info.terms[j]] for j in term_positions(info, terms)}
    seen: dict[str, dict[str, Part]] = defaultdict(dict)
    for term, own in parts.items():
        for part in own:
            if part.variable in levels and part.level is not None:
                seen[part.variable][term] = part
    if not seen:
        if len(parts) == 1:
            raise ValueError(
                f"terms names only {listing(parts)}, which has no levels. Name a factor such as "
                '"C(year):treated", or list several terms.'
            )
        return "", [Path((), {term: term for term in parts})]

    spans = {
        name: {v for p in own.values() for v in (p.level, *p.omitted)} for name, own in seen.items()
    }
    factor = max(spans, key=lambda name: len(spans[name]))
    if strays := [term for term in parts if term not in seen[factor] or seen[factor][term].weights]:
        raise ValueError(
            f"terms must be the dummies of one factor, here {factor!r}. These are not: "
            f"{listing(strays)}."
        )
    found: dict[Any, Path] = {}
    for term, part in seen[factor].items():
        others = tuple(other for other in parts[term] if other.variable != factor)
        path = found.setdefault(family(parts[term], factor), Path(others, {}))
        path.terms.update({**dict.fromkeys(part.omitted), str(part.level): term})
    order = _in_order(factor, levels[factor], spans[factor])
    return factor, [
        Path(others, {level: own[level] for level in order if level in own})
        for others, own in found.values()
    ]


def _in_order(factor: str, levels: Sequence[str], drawn: Container[str | None]) -> list[str]:
    """The levels that are drawn: numbers, dates and ranges in their own order, not that of text."""
    shown = [level for level in levels if level in drawn]
    if are_numbers(shown):
        return sorted(shown, key=float)
    if list(levels) != sorted(levels):  # the user's order, from a categorical
        return shown
    if (keys := order_of_text(shown)) is not None:
        return [level for _, level in sorted(zip(keys.tolist(), shown, strict=True))]
    ranges = sorted((_ends(level), level) for level in shown)
    if all(low and low[-1] <= high[0] for (low, _), (high, _) in pairwise(ranges)):
        return [level for _, level in ranges]
    if sum(bool(TIMELIKE.search(level)) for level in shown) > 1:
        warn(
            f"The levels of {factor!r} are drawn in the order of text, {listing(shown)}, which may "
            "not be their own. To choose it, make the column a pandas.Categorical."
        )
    return shown


def _ends(level: str) -> list[float]:
    """The numbers that bound a range, in order; none if the level is no range."""
    text = level.replace("\N{MINUS SIGN}", "-").lower()
    numbers = [float(number) for number in NUMBER.findall(text)] if RANGE.fullmatch(text) else []
    is_open_below = re.search("[<≤]|less|-inf", text)
    ends = [-math.inf, *numbers] if is_open_below else numbers
    return ends + [math.inf] * (">" in text) if numbers and ends == sorted(ends) else []


def are_numbers(levels: Sequence[str]) -> bool:
    """Whether the levels are distinct finite numbers, even if the data hold them as text."""
    try:
        return len(set(filter(math.isfinite, map(float, levels)))) == len(levels)
    except ValueError:
        return False
