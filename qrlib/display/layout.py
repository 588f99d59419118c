"""Lay out a regression table: a column for each model and quantile, and two rows for each term."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from qrlib.display.cells import estimate_cells, own_row, same_quantile
from qrlib.display.grid import MARK, R2, Grid, Row
from qrlib.display.names import Names
from qrlib.display.rows import match, named
from qrlib.display.tables import Table
from qrlib.messages import Diagnostic, first_few, listing
from qrlib.questions.model_info import ModelInfo
from qrlib.questions.options import as_list
from qrlib.questions.terms import variables, variables_named

BELOW = {"std_error": "Standard errors in parentheses.", "conf_int": "Intervals in brackets."}
BY_NAME = "Saved without its reference levels, so its rows are matched by name."


class Model(NamedTuple):
    """What a table or a plot shows of one result."""

    info: ModelInfo
    tidy: pd.DataFrame
    errors: str  # how the standard errors were made
    intervals: str  # their level and method
    diagnostics: Sequence[Diagnostic]


def regression_table(
    models: Mapping[str, Model],
    *,
    terms: Any = None,
    quantiles: float | Sequence[float] | None = None,
    labels: Mapping[Any, str] | None = None,
    digits: int | None = None,
    below: str = "std_error",
    stars: bool = False,
    caption: str | None = "",
    rows: Mapping[str, Any] | None = None,
    notes: str | Sequence[str] = (),
) -> Table:
    """Put the models side by side, each under its name.

    Parameters
    ----------
    terms, quantiles
        Which to show, in this order; by default all. A cell is blank if its model lacks the term.
    labels
        Names to print for variables, terms, fixed effects, clusters or the outcome.
    digits
        Decimal places. By default three, or what suits a term with a very small or large error.
    below
        ``"std_error"`` or ``"conf_int"``: what stands under each estimate.
    stars
        Whether to mark p-values of at most 0.1, 0.05 and 0.01.
    caption
        The table's title.
    rows
        Your own rows, by label: one value for all, a list with one for each model or each column,
        or a dict by model or by quantile.
    notes
        Your own sentences, which open the notes.
    """
    if below not in BELOW:
        raise ValueError(f'below must be "std_error" or "conf_int", not {below!r}.')
    if digits is not None and not (type(digits) is int and 0 <= digits <= 17):
        raise ValueError(f"digits must be a whole number from 0 to 17, not {digits!r}.")
    if not isinstance(rows, Mapping | None):
        raise ValueError(f'rows must be a dict such as {{"Controls": "Yes"}}, not {rows!r}.')
    if not all(isinstance(note, str) for note in as_list(notes or ())):
        raise ValueError(f"notes must be text, or a list of texts, not {notes!r}.")
    infos = [model.info for model in models.values()]
    names = Names(infos, labels)
    every = match(infos, names)
    known = list(dict.fromkeys(term for info in infos for term in info.terms))
    lines = every
    if terms is not None:
        lines = _choose("terms", terms, known, lambda name: named(every, infos, name))
    shown = _quantiles_shown(models, quantiles)
    columns = [(place, tau) for place, taus in enumerate(shown.values()) for tau in taus]

    marks: dict[str, int] = {}  # a number for each warning that concerns a cell shown
    found, remarks = [], {}
    for place, (name, model) in enumerate(models.items()):
        own = [line.terms[place] for line in lines if place in line.terms]
        found.append(_estimates(model, own, shown[name], marks, names))
        remarks[str(name)] = list(_notes(model, own, names, below, stars, len(models) > 1))
    body: list[Row] = []
    for line in lines:
        cells = [found[place].get((line.terms.get(place), tau)) for place, tau in columns]
        body += zip((line.label, ""), estimate_cells(cells, digits, below, stars), strict=True)

    added = [own_row(str(label), value, shown, digits) for label, value in (rows or {}).items()]
    grid = Grid(
        tuple((str(name), len(taus)) for name, taus in shown.items() if list(models) != [""]),
        ("Quantile", tuple(f"{tau:g}" for _, tau in columns)),
        tuple(body),
        (*added, *_foot([(infos[place], tau) for place, tau in columns], names)),
    )
    warned = [f"{MARK}{k} {text}" for text, k in marks.items()]
    note = " ".join([*as_list(notes or ()), *_joined(remarks), *warned])
    return Table(grid, note, "" if caption is None else str(caption))


def _choose(
    option: str, wanted: Any, available: Sequence[Any], find: Callable[[Any], Sequence[Any]]
) -> list[Any]:
    """The rows or quantiles that `find` gives for the items of an option, without repeats."""
    chosen: list[Any] = []
    for item in as_list(wanted):
        if not (found := find(item)):
            raise ValueError(
                f"{option} names {item!r}, which is not among {listing(available, 20)}."
            )
        chosen += [each for each in found if each not in chosen]
    if not chosen:
        raise ValueError(f"{option} is empty; leave it out to show all.")
    return chosen


def _quantiles_shown(models: Mapping[str, Model], wanted: Any) -> dict[str, list[float]]:
    if wanted is None:
        return {name: list(model.info.quantiles) for name, model in models.items()}
    fitted = sorted({tau for model in models.values() for tau in model.info.quantiles})
    taus = _choose(
        "quantiles", wanted, fitted, lambda item: [t for t in fitted if same_quantile(item, t)]
    )
    shown = {name: [t for t in taus if t in model.info.quantiles] for name, model in models.items()}
    for name, own in shown.items():
        if not own:
            has = listing(models[name].info.quantiles, 20)
            raise ValueError(f"quantiles names none of those of model {name}, which has {has}.")
    return shown


def _estimates(
    model: Model, terms: Sequence[str], taus: Sequence[float], marks: dict[str, int], names: Names
) -> dict[tuple[str | None, float], Any]:
    """The rows of `tidy` that are shown, each with the numbers of the warnings that concern it."""
    tidy = model.tidy
    is_shown = (tidy["term"].isin(terms) & tidy["quantile"].isin(taus)).to_numpy()
    numbers: list[list[int]] = [[] for _ in is_shown]
    for text, cells in ((str(d), d.cells.ravel().nonzero()[0]) for d in model.diagnostics):
        labelled = names.sentence(text, model.info)
        for cell in filter(is_shown.__getitem__, cells):
            numbers[cell].append(marks.setdefault(labelled, len(marks) + 1))
    rows = tidy.assign(marks=[",".join(map(str, sorted(own))) for own in numbers])[is_shown]
    return {(row.term, row.quantile): row for row in rows.itertuples()}


def _foot(columns: list[tuple[ModelInfo, float]], names: Names) -> Iterator[Row]:
    infos = [info for info, _ in columns]
    absorbed = [info.absorbed() for info in infos]
    held = [{*own, *_dummies(info)} for own, info in zip(absorbed, infos, strict=True)]
    for effect in dict.fromkeys(effect for own in absorbed for effect in own):
        name = next(own[effect] for own in absorbed if effect in own)
        cells = tuple("Yes" if effect in own else "No" for own in held)
        yield f"{names.spelled(name, effect)} fixed effects", cells
    yield "Observations", tuple(str(info.nobs) for info in infos)
    counts = [{variables_named(way): n for way, n in info.clusterings()} for info in infos]
    ways = {variables_named(way): way for info in infos for way, _ in info.clusterings()}
    for way, name in ways.items():
        label = "Clusters" if len(ways) == 1 else f"Clusters ({names.spelled(name)})"
        yield label, tuple(str(own.get(way, "")) for own in counts)
    shares = [
        f"{info.pseudo_r2[info.quantiles.index(tau)]:z.3f}" if info.pseudo_r2 else ""
        for info, tau in columns
    ]
    if any(shares):
        yield R2, tuple(shares)


def _dummies(info: ModelInfo) -> set[tuple[str, ...]]:
    """The fixed effects that a model has as terms, as with C(school)."""
    factors = dict(info.levels)
    return {
        variables(parts)
        for parts in info.parts(dropped=True).values()
        if all(part.variable in factors and part.level is not None for part in parts)
    }


def _notes(
    model: Model, terms: Sequence[str], names: Names, below: str, stars: bool, is_compared: bool
) -> Iterator[str]:
    info, parts = model.info, model.info.parts()
    yield f"Outcome: {names.spelled(info.outcome)}."
    yield BELOW[below]
    yield f"{model.errors}."
    if below == "conf_int":
        yield f"Intervals are {model.intervals}."
    ways = " and ".join(names.spelled(way) for way, _ in info.clusterings())
    yield f"Clusters: {ways}." if ways else "Every row is its own cluster."
    if info.weights:
        yield f"Weighted by {names.spelled(info.weights)}."
    references = ((part.variable, part.omitted) for term in terms for part in parts[term])
    for factor, omitted in dict.fromkeys(references):
        if omitted:
            yield f"Reference for {names.variable(factor)}: {first_few(omitted)}."
    if is_compared and not info.meanings and any("[" in term for term in terms):
        yield BY_NAME
    if stars:
        yield "* p ≤ 0.1, ** p ≤ 0.05, *** p ≤ 0.01."
    yield from (names.sentence(note, info) for note in info.notes)


def _joined(notes: Mapping[str, list[str]]) -> list[str]:
    """What holds for all models once, then each one's own notes after its name."""
    shared = [n for n in next(iter(notes.values())) if all(n in own for own in notes.values())]
    parts = list(shared)
    for name, own in notes.items():
        if rest := [note for note in own if note not in shared]:
            parts += [f"Model {name}:", *rest]
    return parts
