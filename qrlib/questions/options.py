"""Checks of the options that results share."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from qrlib.messages import listing, warn
from qrlib.method import WHOLE, tail_count
from qrlib.questions.labels import SAME_QUANTILE
from qrlib.questions.model_info import ModelInfo

Terms = str | re.Pattern[str] | Sequence[str | re.Pattern[str]] | None
Quantiles = float | Sequence[float] | np.ndarray | None


def check_option(name: str, value: Any, is_valid: bool, expected: str) -> None:
    if not is_valid:
        raise ValueError(f"{name} must be {expected}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    is_valid = isinstance(value, str) and value in choices
    check_option(name, value, is_valid, f"one of {', '.join(map(repr, choices))}")


def check_flags(**flags: Any) -> None:
    for name, value in flags.items():
        check_option(name, value, isinstance(value, bool | np.bool_), "True or False")


def check_alpha(alpha: Any) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must lie strictly between 0 and 1 (0.05 gives 95% confidence); got {alpha!r}."
        )
    if (level := float(alpha)) > 0.5:
        warn(
            f"alpha={level:g} looks like a confidence level, but asks for {100 * (1 - level):.6g}% "
            f"confidence. For {100 * level:g}% confidence, pass alpha={1 - level:.6g}."
        )


def check_reps(reps: Any) -> int:
    if not isinstance(reps, Integral) or int(reps) < 2:
        raise ValueError(
            f"reps, the number of draws, must be an integer of at least 2; got {reps!r}."
        )
    return int(reps)


def draws_needed(alpha: float, tails: int = 1) -> int:
    """The fewest draws whose smallest p-value is at most alpha."""
    return math.ceil(tails / alpha - WHOLE) - 1


def check_level(alpha: float, reps: int, tails: int = 1) -> None:
    check_alpha(alpha)
    if reps < draws_needed(alpha, tails):
        raise ValueError(
            f"Too few draws for alpha={alpha:g}: there are {reps}, and this needs at least "
            f"reps={draws_needed(alpha, tails)}."
        )


def check_agreement(pvalue: Any, reject: Any, alpha: float, reps: int, tails: int = 1) -> None:
    """Warn of a result in the one rank where the critical value and the p-value disagree."""
    rank = (tail_count(alpha / tails, reps) + 1) * tails
    if np.any(reject & (pvalue > alpha * (1 + WHOLE)) & (pvalue <= rank / (reps + 1) + WHOLE)):
        better = math.ceil(rank / alpha - WHOLE) - 1
        warn(
            f"A result is borderline: with {reps} draws it lies beyond the critical value at "
            f"alpha={alpha:g}, yet its p-value is just above alpha. With reps={better} the two "
            "always agree."
        )


def unknown_term(info: ModelInfo, name: Any) -> ValueError:
    if isinstance(name, re.Pattern):
        return ValueError(f"The pattern {name.pattern!r} finds none of {listing(info.terms, 20)}.")
    if name in info.terms_dropped:
        return ValueError(f"The term {name!r} was dropped from the model as collinear.")
    if name in dict(info.fixed_effects):
        return ValueError(f"{name!r} is a fixed effect; only the terms before '|' have inference.")
    known = [*info.terms, *dict(info.groups)]
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ValueError(f"Unknown term {name!r}.{hint} The terms are {listing(info.terms, 20)}.")


def named_terms(info: ModelInfo, name: Any) -> tuple[str, ...]:
    """The term of this name, all those of a factor or spline, or all that a pattern finds."""
    if isinstance(name, re.Pattern) and isinstance(name.pattern, str):
        return tuple(filter(name.search, info.terms))
    if not isinstance(name, str):
        return ()
    for spelling in (name, name[1:-1]) if name[:1] == name[-1:] == "`" else (name,):
        if spelling in info.terms:
            return (spelling,)
        for group, terms in info.groups:
            if group.replace(" ", "") == spelling.replace(" ", ""):
                return terms
    return ()


def term_positions(info: ModelInfo, terms: Terms) -> list[int]:
    """Where the named terms are among the model's; None names all."""
    if terms is None:
        return list(range(len(info.terms)))
    positions: list[int] = []
    for name in as_list(terms):
        if not (found := named_terms(info, name)):
            raise unknown_term(info, name)
        is_pattern = isinstance(name, re.Pattern)  # which may find a term again
        positions += [
            j for j in map(info.terms.index, found) if not (is_pattern and j in positions)
        ]
    return _distinct("terms", positions, info.terms)


def quantile_positions(info: ModelInfo, quantile: Quantiles) -> list[int]:
    """Where the named quantiles are among those fitted; None names all."""
    if quantile is None:
        return list(range(len(info.quantiles)))
    positions = []
    for tau in as_list(quantile):
        if not isinstance(tau, Real):
            raise ValueError(f"quantile must be a number or a sequence of numbers; got {tau!r}.")
        distance = np.abs(np.subtract(info.quantiles, float(tau)))
        if not distance.min() <= SAME_QUANTILE:
            fitted = ", ".join(f"{value:.10g}" for value in info.quantiles)
            raise ValueError(f"The quantile {tau} was not fitted. The fit has {fitted}.")
        positions.append(int(distance.argmin()))
    return _distinct("quantile", positions, info.quantiles)


def one_quantile(info: ModelInfo, quantile: Quantiles) -> int:
    """The position of a single quantile, which may be left out if only one was fitted."""
    positions = quantile_positions(info, quantile)
    if len(positions) > 1:
        fitted = ", ".join(f"{tau:g}" for tau in info.quantiles)
        raise ValueError(f"This works at one quantile: pass quantile= one of {fitted}.")
    return positions[0]


def as_list(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _distinct(name: str, positions: list[int], labels: Sequence[Any]) -> list[int]:
    if not positions:
        raise ValueError(f"{name} is empty; leave it out to use all.")
    for position in positions:
        if positions.count(position) > 1:
            raise ValueError(f"{name} names {labels[position]!r} more than once.")
    return positions
