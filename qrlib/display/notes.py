"""The notes under a table. They are for a paper's reader, so they hold no code, ids or advice."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from qrlib.display.model import Model
from qrlib.display.names import Names
from qrlib.messages import first_few

# What may stand under an estimate: its name, its note, and the columns of `tidy` that it needs.
BELOW = {
    "std_error": ("standard error", "Standard errors in parentheses.", ["std_error"]),
    "conf_int": ("interval", "Intervals in brackets.", ["conf_low", "conf_high"]),
    "p_value": ("p-value", "P-values in parentheses.", ["p_value"]),
}
# What to print for a warning or a remark, by how its text begins: a saved file keeps only the text.
# The first that matches counts.
PRINTED = {
    r"Dropped [\d,]+ of .* is zero": "Rows with a missing value or no weight are left out.",
    r"Dropped [\d,]+ of ": "Rows with a missing value are left out.",
    r"Too few \w+ (reach|lie) beyond": "Few observations lie beyond this quantile.",
    r"Too few|The effective number|There are only": "Few clusters inform this estimate.",
    r"(Clusters by .*: )?The (factor|term) .* only one": "This estimate rests on one cluster.",
    r"The standard error is probably|The fit passes": "The standard error may be too small.",
    r"This method ignores": "The standard error ignores dependence within clusters.",
    r"A (share of|reported term|few draws)": "Diverging draws distort the standard error.",
    r"The data do not bound": "The data do not bound this estimate.",
    r"The (two-way variance|fits just)": "The standard error is unreliable.",
    r"The (standard error is zero|jackknife|fit is perfect)": "No error can be measured here.",
    r"The outcome is tied": "The outcome is tied or censored near this quantile.",
    r"The estimate [a-z ]+ biased|Part of the": "The short panel biases this estimate.",
    r"The panel is too short": "The panel is too short for this quantile.",
    r"The outcome's own lag": "The lagged outcome biases this estimate.",
    r"The (halves of the panel|bias correction)": "The bias correction is unreliable here.",
}


def printed(text: str, otherwise: str = "Inference on this estimate may be unreliable.") -> str:
    """One short sentence for a warning's full text."""
    return next((PRINTED[start] for start in PRINTED if re.match(start, text)), otherwise)


def of_model(
    model: Model, terms: Sequence[str], names: Names, *, below: str, stars: Sequence[float]
) -> Iterator[str]:
    """How a model was fitted, and what its shown `terms` are compared with."""
    info, parts = model.info, model.info.parts(dropped=True)
    if info.nobs:
        yield f"Outcome: {names.spelled(info.outcome)}."
    yield BELOW[below][1]
    if model.errors:
        yield f"{model.errors}."
    if stars:
        yield ", ".join(f"{'*' * k} p ≤ {level:g}" for k, level in enumerate(stars, 1)) + "."
    if stars and model.method != "normal":
        yield "Stars follow bootstrap p-values, not the ratio of estimate to standard error."
    if not info.nobs:  # a frame, of which no more is known
        return
    if below == "conf_int":
        yield f"Intervals are {model.level}, {model.method}."
    ways = " and ".join(names.spelled(way) for way, _ in info.clusterings())
    yield f"Clusters: {ways}." if ways else "Every row is its own cluster."
    if info.weights:
        yield f"Weighted by {names.spelled(info.weights)}."
    for part in (part for term in terms for part in parts[term] if part.omitted):
        yield f"Reference for {names.variable(part.variable)}: {first_few(part.omitted)}."
    if not info.meanings and "[" in "".join(terms):
        yield "Reference levels were not recorded, so rows are matched by name."
    if info.terms_dropped and len(terms) == len(info.terms):
        dropped = [f"'{names.term(term, parts[term])}'" for term in info.terms_dropped]
        yield f"Dropped {first_few(dropped)} as collinear."
    yield from filter(None, (printed(remark, otherwise="") for remark in info.notes))


def once_each(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """From each model's notes: those of all, and then the others after their models' names."""
    shared: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        shared[tuple(name for name in notes if note in notes[name])].append(note)
    said = shared.pop(tuple(notes), [])
    for models in sorted(shared, key=len, reverse=True):
        said += [f"Model{'s' * (len(models) > 1)} {', '.join(models)}:", *shared[models]]
    return said
