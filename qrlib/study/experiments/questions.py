"""Put a question to the library's own methods, and count its answers. Several experiments do.

Power is taken by moving the null: adding c times a term to the outcome adds c to its coefficient,
and changes nothing else. The ideal test knows the estimates' covariance and its critical value.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrlib.method import SingularWeightError, critical_value, whiten
from qrlib.questions.hypothesis import Restrictions, of_constancy, of_terms
from qrlib.questions.model_info import ModelInfo
from qrlib.results import answers, methods
from qrlib.results.uncertainty import Drawn, Fitted, Uncertainty
from qrlib.solver.estimate import estimate
from qrlib.solver.problem import Problem
from qrlib.study.engine.findings import SAMPLE, Findings, Settings, first_simulations
from qrlib.study.experiments.methods import ALPHA

STRICT = 0.01
# The corrected bootstrap's other ways to ask, whose size is counted too.
VARIANTS: dict[str, dict[str, str]] = {
    "analytic weight": {"weight": "analytic"},
    "identity weight": {"weight": "identity"},
    "maximum norm": {"norm": "max"},
}


class Data(NamedTuple):
    """The tested terms come first, and their true coefficients are zero."""

    problem: Problem
    crossed: np.ndarray | None = None


class Question(NamedTuple):
    draw: Callable[[np.random.Generator], Data]
    effects: np.ndarray  # of the tested terms, at which power is taken
    taus: tuple[float, ...] = (0.5,)
    options: Mapping[str, str] = {}  # of the test
    constancy: bool = False  # then the effects grow from nothing at the first quantile


@dataclass(frozen=True)
class Case:
    setting: str
    reps: int


def fitted(
    problem: Problem,
    taus: Sequence[float],
    crossed: np.ndarray | None = None,
    time: np.ndarray | None = None,
) -> Fitted:
    """What `quantreg` hands to the methods, without the cost of a formula."""
    info = ModelInfo(
        formula="",
        outcome="y",
        terms=tuple(f"x{j}" for j in range(problem.n_terms)),
        quantiles=tuple(taus),
        nobs=problem.nobs,
        n_clusters=problem.n_clusters,
        cluster="first",
        crossed=None if crossed is None else ("second", int(crossed.max()) + 1),
        fixed_effects=tuple((f"f{k}", int(c.max()) + 1) for k, c in enumerate(problem.effects)),
    )
    return Fitted(info, [estimate(problem, tau) for tau in taus], crossed, time)


def _null(question: Question, info: ModelInfo) -> Restrictions:
    make = of_constancy if question.constancy else of_terms
    return make(info, range(len(question.effects)), range(len(question.taus)))


def _shift(question: Question) -> np.ndarray:
    """What the effects add to the restrictions' left-hand sides."""
    count = len(question.taus)
    growth = np.linspace(-0.5, 0.5, count) if question.constancy else np.ones(count)
    return np.outer(growth, question.effects)


def _answer(source: Uncertainty, null: Restrictions, **options: str) -> tuple[float, bool]:
    """A test's p-value, and whether it warns. A singular weight is refused: a warning of a kind."""
    try:
        if isinstance(source, Drawn) and not options.get("wald"):
            decision, notes, _ = answers.process_test(source, null, ALPHA, **options)
        else:
            decision, notes, _ = answers.wald_test(source, null, ALPHA)
    except ValueError as error:
        if not isinstance(error.__context__, SingularWeightError):
            raise
        return 1.0, True
    return decision.pvalue, bool(notes or source.inherited(null))


def ask(question: Question, reps: int, rng: np.random.Generator) -> dict[str, float]:
    """Each method's answers on one data set, named "quantity/method"."""
    problem, crossed = question.draw(rng)
    fit = fitted(problem, question.taus, crossed)
    null, options = _null(question, fit.info), question.options
    corrected = methods.bootstrap(fit, reps, rng, small_sample=True)
    asked: dict[str, tuple[Uncertainty, Restrictions, Mapping[str, str]]] = {
        "small_sample": (corrected, null, options),
        "default": (methods.bootstrap(fit, reps, rng), null, options),
    }
    if len(question.taus) == 1:
        asked["sandwich"] = methods.sandwich(fit), null, {}
        asked["wald"] = corrected, null, {"wald": "yes"}
    if null.value.size > 1:
        asked |= {name: (corrected, null, {**options, **own}) for name, own in VARIANTS.items()}
        asked["inequalities"] = corrected, replace(null, sides=null.sides + 1), options
    results = {f"gap {j}": gap for j, gap in enumerate(null.gap(fit.params).ravel())}
    for name, (source, restrictions, own) in asked.items():
        pvalue, warned = _answer(source, restrictions, **own)
        results |= {f"size/{name}": pvalue <= ALPHA, f"size at 1%/{name}": pvalue <= STRICT}
        if name in ("small_sample", "default", "sandwich"):
            results[f"warned/{name}"] = warned
            results[f"unwarned size/{name}"] = pvalue <= ALPHA and not warned
    false = replace(null, value=-_shift(question))
    results["power/small_sample"] = _answer(corrected, false, **options)[0] <= ALPHA
    return results


def ideal_power(question: Question, gaps: np.ndarray) -> float:
    """Of the same statistic, with the weight and critical value from the simulated `gaps`."""
    weight = np.einsum("nki,nkj->kij", gaps, gaps) / len(gaps)
    is_max = question.options.get("norm") == "max"
    if is_max or len(gaps) <= gaps.shape[2]:  # a quick run has too few for a whole covariance
        weight = weight * np.eye(gaps.shape[2])

    def statistic(values: np.ndarray) -> np.ndarray:
        squares = whiten(values, weight) ** 2
        norms = squares.max(axis=2) if is_max else squares.sum(axis=2)
        return norms.mean(axis=1) if question.options.get("statistic") == "cvm" else norms.max(1)

    return float(
        np.mean(statistic(gaps + _shift(question)) > critical_value(statistic(gaps), ALPHA))
    )


def rates(records: pd.DataFrame, questions: Mapping[str, Question]) -> Iterator[dict[str, Any]]:
    """A row for each setting, quantity and method."""
    for name, own in records.groupby("setting", sort=False):
        question, own = questions[str(name)], own.dropna(axis=1, how="all")
        shape = len(own), len(question.taus), len(question.effects)
        gaps = own[[f"gap {j}" for j in range(shape[1] * shape[2])]].to_numpy(float).reshape(shape)
        means = own.filter(like="/").mean().to_dict() | {"power/ideal": ideal_power(question, gaps)}
        for key, rate in means.items():
            quantity, method = key.split("/")
            found = {"quantity": quantity, "method": method, "rate": rate, "sims": len(own)}
            yield {"setting": name, "group": "questions", **found}


def added(
    others: Findings,
    settings: Settings,
    simulate: Any,
    questions: Mapping[str, Question],
    reps: int,
) -> Findings:
    """An experiment's findings with these. Each simulation asks many times, so there are 40%."""
    fewer = replace(settings, sims=max(settings.sims * 2 // 5, min(settings.sims, SAMPLE)))
    records = fewer.run(simulate, [Case(name, reps) for name in questions])
    own = (
        pd.DataFrame(rates(records, questions)),
        first_simulations(records, seed=settings.seed, reps=reps),
    )
    return Findings(*(pd.concat(pair, ignore_index=True) for pair in zip(others, own, strict=True)))
