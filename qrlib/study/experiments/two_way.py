"""Two-way clusters: how often tests reject in panels with shocks to firms, to years, or to both."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qrlib.comparisons.sandwich import cluster_covariance
from qrlib.corrections.scales import as_student
from qrlib.corrections.twoway import two_way_covariance, two_way_draws
from qrlib.solver.draws import gradient_draws
from qrlib.solver.estimate import estimate
from qrlib.solver.problem import prepare
from qrlib.study.engine.findings import Findings, Settings, first_simulations, mean_rates
from qrlib.study.experiments import methods, questions
from qrlib.study.experiments.joint import FIVE, dummies
from qrlib.study.experiments.questions import Case, Data, Question, ask

PANELS = ((50, 30), (100, 15))  # firms x years
# The shares of variance, in the regressor and the error alike, that a firm and a year have.
DEPENDENCE = {"none": (0, 0), "firms": (1 / 3, 0), "both, weak": (0.1, 0.1), "both": (1 / 3, 1 / 3)}
TAU, SLOPE = 0.5, 1


@dataclass(frozen=True)
class Design:
    firms: int
    years: int
    dependence: str
    reps: int


class Panel(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    firm: np.ndarray
    year: np.ndarray


def draw_panel(design: Design, rng: np.random.Generator) -> Panel:
    """y = x + error. Each of the two is a sum of normal shocks to the firm, year and row."""
    firm, year = np.divmod(np.arange(design.firms * design.years), design.years)
    of_firm, of_year = DEPENDENCE[design.dependence]
    x, error = (
        of_firm**0.5 * rng.standard_normal(design.firms)[firm]
        + of_year**0.5 * rng.standard_normal(design.years)[year]
        + (1 - of_firm - of_year) ** 0.5 * rng.standard_normal(len(firm))
        for _ in range(2)
    )
    return Panel(x + error, x, firm, year)


def simulate(design: Design, rng: np.random.Generator) -> dict[str, float]:
    """Whether each test rejects the true slope, named "clusters/method"."""
    y, x, firm, year = draw_panel(design, rng)
    fit = estimate(prepare(y, np.column_stack([np.ones(len(x)), x]), year), TAU)
    by_firm = replace(fit, problem=replace(fit.problem, cluster=firm, n_clusters=design.firms))
    found = {
        "two-way": (
            two_way_draws([fit], firm, design.reps, rng)[0],
            two_way_covariance([fit], firm)[0],
        ),
        "firm": (gradient_draws([by_firm], design.reps, rng), cluster_covariance([by_firm])),
        "year": (gradient_draws([fit], design.reps, rng), cluster_covariance([fit])),
    }
    miss, results = fit.coef[SLOPE] - 1, {}
    for clusters, (draws, covariance) in found.items():
        deviation = methods.deviations(draws, [fit])[:, 0, SLOPE]
        std_error = methods.std_errors(covariance, SLOPE)[0]
        if clusters == "two-way":
            results["two-way/unwidened"] = float(methods.rejects_by_draws(miss, deviation))
            deviation = as_student(deviation, min(design.firms, design.years) - 1)
        results[f"{clusters} error"] = std_error
        results[f"{clusters} half width"] = methods.half_width(deviation)
        results[f"{clusters}/bootstrap"] = float(methods.rejects_by_draws(miss, deviation))
        # A negative variance leaves an interval of no width, which rejects.
        results[f"{clusters}/sandwich"] = std_error == 0 or methods.rejects_by_error(
            miss, std_error
        )
    return results


def _question(firms: int, years: int, dependence: str, model: str = "slope") -> Question:
    """One slope, with or without both sets of fixed effects, or a factor of ten levels."""

    def draw(rng: np.random.Generator) -> Data:
        y, x, firm, year = draw_panel(Design(firms, years, dependence, 0), rng)
        columns = [x, np.ones(len(x))]
        if model == "factor":  # it cuts x at its deciles, and so shares x's shocks
            columns[:1] = dummies(x.argsort().argsort() * 10 // len(x), 10).T
        effects = (firm, year) if model == "effects" else ()
        return Data(
            prepare(y - x, np.transpose(columns[:1] if effects else columns), year, effects), firm
        )

    # Two and a half standard errors of a mean's slope, for which shocks count as their products.
    of_firm, of_year = (0, 0) if model == "effects" else DEPENDENCE[dependence]
    effect = 2.5 * (1.57 / (firms * years) + of_firm**2 / firms + of_year**2 / years) ** 0.5
    return Question(draw, effect * (np.linspace(0, 4, 10)[1:] if model == "factor" else np.ones(1)))


QUESTIONS = {
    f"{firms} x {years}, {dependence}": _question(firms, years, dependence)
    for firms, years in PANELS
    for dependence in DEPENDENCE
}
for kind in ("none", "both"):
    QUESTIONS |= {
        f"50 x 30, {kind}, ten levels": _question(50, 30, kind, "factor"),
        f"50 x 30, {kind}, quantile .1": _question(50, 30, kind)._replace(taus=(0.1,)),
        f"50 x 30, {kind}, five quantiles": _question(50, 30, kind)._replace(taus=FIVE),
    }
QUESTIONS["40 x 15, fixed effects, quantile .25"] = _question(40, 15, "none", "effects")._replace(
    taus=(0.25,)
)


def simulate_question(case: Case, rng: np.random.Generator) -> dict[str, float]:
    return ask(QUESTIONS[case.setting], case.reps, rng)


def study(settings: Settings, *, reps: int) -> Findings:
    """The rate at which each 5% test rejects a true null, by panel and dependence."""
    designs = [Design(*panel, dependence, reps) for panel in PANELS for dependence in DEPENDENCE]
    records = settings.run(simulate, designs)
    rates = mean_rates(records, ["firms", "years", "dependence"], ["clusters", "method"])
    own = Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))
    return questions.added(own, settings, simulate_question, QUESTIONS, reps)
