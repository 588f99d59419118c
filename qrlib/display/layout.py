"""Lay out a regression table: a column for each model and quantile, and two rows for each term."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrlib.display.cells import estimate_cells, own_cells
from qrlib.display.grid import NUMERIC, Panel, Row
from qrlib.display.model import Model, heading, of_frame
from qrlib.display.names import Names
from qrlib.display.notes import BELOW, of_model, once_each, printed
from qrlib.display.render import MARK
from qrlib.display.rows import match, named
from qrlib.display.tables import R2, Table
from qrlib.messages import listing
from qrlib.questions.model_info import ModelInfo
from qrlib.questions.options import as_list, check_choice, check_flags, check_option
from qrlib.questions.terms import variables, variables_named

Fact = tuple[str, list[str]]  # a label, and a cell for each column


@dataclass(frozen=True)
class TableOptions:
    """What a table shows.

    Parameters
    ----------
    terms, quantiles
        Which to show, in this order; by default all. A cell is blank if its model lacks the term.
    labels
        Names to print for variables, terms, fixed effects, clusters or the outcome.
    digits
        Decimal places. By default three, or what suits a term with a very small or large error.
    below
        ``"std_error"``, ``"conf_int"`` or ``"p_value"``: what stands under each estimate.
    stars
        True marks p-values of at most 0.1, 0.05 and 0.01. A list gives your own levels.
    caption
        The table's title.
    rows
        Your own rows, by label: one value for all, a list with one for each model or each column,
        or a dict or Series by model or by quantile.
    notes
        Your own sentences, which open the notes; or False, to go without the generated ones.
    warnings
        Whether a dagger, with a short note, marks each estimate that a warning concerns.
    layout
        ``"wide"`` sets the quantiles side by side, and ``"long"`` gives each a block of rows. By
        default LaTeX and Word get one that fits the page, and the other formats are wide.
    """

    terms: Any = None
    quantiles: float | Sequence[float | str] | None = None
    labels: Mapping[Any, str] | None = None
    digits: int | None = None
    below: str = "std_error"
    stars: bool | Sequence[float] | None = False
    caption: str | None = None
    rows: Mapping[str, Any] | None = None
    notes: bool | str | Sequence[str] | None = None
    warnings: bool = True
    layout: str | None = None

    def __post_init__(self) -> None:
        check_choice("below", self.below, list(BELOW))
        check_choice("layout", "wide" if self.layout is None else self.layout, ["wide", "long"])
        check_flags(warnings=self.warnings)
        is_valid = self.digits is None or (type(self.digits) is int and 0 <= self.digits <= 17)
        check_option("digits", self.digits, is_valid, "a whole number from 0 to 17")
        check_option("rows", self.rows, isinstance(self.rows, Mapping | None), "a dict by label")
        check_option("caption", self.caption, isinstance(self.caption, str | None), "text")

    def star_levels(self) -> Sequence[float]:
        """The level for one star, for two, and so on."""
        if isinstance(self.stars, bool | np.bool_ | None):
            return (0.1, 0.05, 0.01) if self.stars else ()
        levels = {
            p for p in as_list(self.stars) if isinstance(p, float | np.floating) and 0 < p < 1
        }
        is_valid = len(levels) == len(as_list(self.stars)) and not isinstance(self.stars, Mapping)
        check_option("stars", self.stars, is_valid, "True, or levels such as [0.05, 0.01]")
        return sorted(map(float, levels), reverse=True)

    def noted(self, generated: list[str]) -> list[str]:
        """The user's own notes and then the generated ones, unless those are turned off."""
        if isinstance(self.notes, bool | np.bool_ | None):
            return generated if self.notes or self.notes is None else []
        own = as_list(self.notes)
        is_text = all(isinstance(note, str) for note in own) and not isinstance(self.notes, Mapping)
        check_option("notes", self.notes, is_text, "text, a list of texts, or False")
        return own + generated


def regression_table(results: Mapping[str, Model | pd.DataFrame], options: TableOptions) -> Table:
    """Put the models side by side, each under its name."""
    stars, (below, _, needed) = options.star_levels(), BELOW[options.below]
    needed = ["estimate", *needed, *["p_value"] * bool(stars)]
    models = {n: m if isinstance(m, Model) else of_frame(n, m, needed) for n, m in results.items()}
    infos = [model.info for model in models.values()]
    names = Names(infos, options.labels)
    lines = every = match(infos, names)
    if options.terms is not None:
        known = list(dict.fromkeys(term for info in infos for term in info.terms))
        lines = _choose("terms", options.terms, known, lambda name: named(every, infos, name))
    shown = _quantiles_shown(models, options.quantiles)
    columns = [(place, tau) for place, taus in enumerate(shown.values()) for tau in taus]

    found, remarks = {}, {}  # the estimates by model, term and heading; each model's notes
    for place, (name, model) in enumerate(models.items()):
        terms = [line.terms[place] for line in lines if place in line.terms]
        taus = [tau for tau in model.info.quantiles if heading(tau) in shown[name]]
        for row in model.estimates(terms, taus).to_dict("records") if terms else ():
            found[place, row["term"], heading(row["quantile"])] = row
        remarks[name] = [*of_model(model, terms, names, below=options.below, stars=stars)]

    body: list[Row] = []
    daggers: dict[str, int] = {}  # a number for each sentence, in the order of reading
    for line in lines:
        rows = [found.get((place, line.terms.get(place), tau), {}) for place, tau in columns]
        for row in filter(None, rows):
            sentences = map(printed, row["warnings"] if options.warnings else ())
            row["marks"] = sorted({daggers.setdefault(own, len(daggers) + 1) for own in sentences})
        top, under = estimate_cells(rows, options.digits, options.below, stars)
        body += [Row("estimates", line.label, top), Row("below", "", under)]

    head = [
        Row("models", "Model", tuple(name for name in shown for _ in shown[name])),
        Row("quantiles", "Quantile", tuple(tau for _, tau in columns)),
    ]
    foot = _foot(_facts([(infos[place], tau) for place, tau in columns], names), shown, options)
    notes = options.noted(once_each(remarks))
    notes += [f"{MARK}{number} {sentence}" for sentence, number in daggers.items()]
    wide = Panel([row for row in head if any(row.cells)], body, foot)
    return Table(wide, options.layout, below, " ".join(notes), options.caption or "")


def _choose(
    option: str, wanted: Any, available: Sequence[Any], find: Callable[[Any], Sequence[Any]]
) -> list[Any]:
    """The rows or quantiles that `find` gives for the items of an option, without repeats."""
    chosen: list[Any] = []
    for item in as_list(wanted):
        if not (found := find(item)):
            raise ValueError(f"{option} names {item!r}, not among {listing(available, 20)}.")
        chosen += [each for each in found if each not in chosen]
    if not chosen:
        raise ValueError(f"{option} is empty; leave it out to show all.")
    return chosen


def _quantiles_shown(models: Mapping[str, Model], wanted: Any) -> dict[str, list[str]]:
    """Each model's headings. A model with no numbers among them, such as "OLS", is kept whole."""
    shown = {name: [*map(heading, model.info.quantiles)] for name, model in models.items()}
    if wanted is None:
        return shown
    fitted = sorted({tau for own in shown.values() for tau in own})
    taus = _choose("quantiles", wanted, fitted, lambda q: [t for t in fitted if t == heading(q)])
    for name, own in shown.items():
        if chosen := [tau for tau in taus if tau in own]:
            shown[name] = chosen
        elif any(map(NUMERIC.fullmatch, own)):
            raise ValueError(f"quantiles names none of those of model {name}: {', '.join(own)}.")
    return shown


def _foot(facts: Iterator[Fact], shown: dict[str, list[str]], options: TableOptions) -> list[Row]:
    """The user's rows, and then the facts. A row with a fact's label fills in or replaces cells."""
    known = {label: cells for label, cells in facts if any(cells)}
    added: dict[str, list[str]] = {}
    for label, value in (options.rows or {}).items():
        own = own_cells(str(label), value, shown, options.digits)
        cells = [new or old for new, old in zip(own, known.get(label, own), strict=True)]
        (known if label in known else added)[str(label)] = cells
    return [Row("facts", label, tuple(cells)) for label, cells in (added | known).items()]


def _facts(columns: list[tuple[ModelInfo, str]], names: Names) -> Iterator[Fact]:
    """The fixed effects, counts and pseudo R2. Of a frame, none of them is known."""
    infos = [info for info, _ in columns]
    held = [{*info.absorbed(), *_dummies(info)} for info in infos]
    for effect in dict.fromkeys(effect for info in infos for effect in info.absorbed()):
        name = next(info.absorbed()[effect] for info in infos if effect in info.absorbed())
        pairs = zip(held, infos, strict=True)
        cells = ["Yes" if effect in own else "No" * bool(info.nobs) for own, info in pairs]
        yield f"{names.spelled(name, effect)} fixed effects", cells
    yield "Observations", [str(info.nobs or "") for info in infos]
    counts = [{variables_named(way): n for way, n in info.clusterings()} for info in infos]
    ways = {variables_named(way): way for info in infos for way, _ in info.clusterings()}
    for way, name in ways.items():
        label = "Clusters" if len(ways) == 1 else f"Clusters ({names.spelled(name)})"
        yield label, [str(own.get(way, "")) for own in counts]
    at = [(info.pseudo_r2, [*map(heading, info.quantiles)].index(tau)) for info, tau in columns]
    yield R2, [f"{shares[k]:z.3f}" if shares else "" for shares, k in at]


def _dummies(info: ModelInfo) -> set[tuple[str, ...]]:
    """The fixed effects that a model has as terms, as with C(school)."""
    return {
        variables(parts)
        for parts in info.parts(dropped=True).values()
        if all(part.variable in dict(info.levels) and part.level is not None for part in parts)
    }
