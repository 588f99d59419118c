"""The small-sample test with each of its steps left out: part of the real-data experiment.

The library has no switch for that, so the test is put together here from the library's parts. It
covers one quantile and one way of clustering, and a draw that ran away counts as merely far.
"""

from dataclasses import replace

import numpy as np

from qrlib.corrections.correction import LEVEL, Correction, self_weighted, stretch
from qrlib.corrections.leverage import (
    Leverage,
    correlation,
    measure_leverage,
    score_products,
    whitening,
)
from qrlib.corrections.smallsample import small_sample_draws
from qrlib.method import critical_value, p_value
from qrlib.solver.draws import gradient_draws, named_law
from qrlib.solver.estimate import Estimate, estimate
from qrlib.study.experiments.questions import Question

HUGE = 1e12  # as a variance it borrows nothing, and as a number of clusters it blends nothing
ONE_QUANTILE = np.eye(1)


def p_values(
    fit: Estimate, leverage: Leverage, draws: np.ndarray, correction: Correction, nulls: np.ndarray
) -> dict[str, np.ndarray]:
    """The p-values of `nulls`, whose rows are values of the first h terms, by the step left out."""
    h, moments = nulls.shape[1], leverage.moments
    r = correlation(correction.products, ONE_QUANTILE)[:, 0]
    turn = whitening(moments.axes[:h], moments.covariance(r))
    raw, gaps = (draws - fit.coef)[:, :h] @ turn.T, (fit.coef[:h] - nulls) @ turn.T
    steps = ["none", "borrowing", "widening"] + ["blending"] * (h > 1)
    if critical_value(np.linalg.norm(raw, axis=1), LEVEL) == 0:  # no evidence, as in the library
        return dict.fromkeys(steps, np.ones(len(nulls)))

    def stretched(facts: Correction) -> tuple[np.ndarray, float]:
        rows, taus = (turn @ moments.axes[:h])[None, None], np.array([fit.tau])
        wide, clusters = stretch(raw[:, None, None], moments, facts, taus, ONE_QUANTILE, rows)
        return wide[:, 0, 0], clusters.item()

    def tested(gap: np.ndarray, deviations: np.ndarray, clusters: float) -> float:
        values = np.vstack([gap, deviations])
        if h > 1:
            values = self_weighted(values, raw, np.zeros(len(raw), bool), clusters)
        sizes = np.linalg.norm(values, axis=1)
        return float(p_value(sizes[1:], sizes[0]))

    both, clusters = stretched(correction)
    widened, _ = stretched(replace(correction, squares=HUGE * correction.squares))
    borrowed = raw * np.linalg.norm(both) / np.linalg.norm(widened)  # borrowing is one factor
    versions = {
        "none": (both, clusters),
        "borrowing": (widened, clusters),
        "widening": (borrowed, clusters),
        "blending": (both, HUGE),
    }
    return {step: np.array([tested(gap, *versions[step]) for gap in gaps]) for step in steps}


def with_own_scores(fit: Estimate, leverage: Leverage, correction: Correction) -> Correction:
    """What the later steps would know, had the first kept the paper's scores."""
    cluster = fit.problem.cluster
    sums = np.array([np.bincount(cluster, column * fit.scores) for column in leverage.net])
    return replace(
        correction,
        products=score_products(cluster, fit.scores[None], by_pair=True)[None],
        squares=(sums @ sums.T).reshape(correction.squares.shape),
    )


def by_step(question: Question, reps: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The p-values of the true null and of a false one. All versions share their multipliers."""
    (tau,), problem = question.taus, question.draw(rng).problem
    fit, nulls = estimate(problem, tau), np.outer([0, -1], question.effects)
    leverage = measure_leverage([fit])
    multipliers = named_law("mammen")(rng, (reps, problem.n_clusters))
    draws, correction = small_sample_draws([fit], leverage, reps, rng, multipliers)
    found = p_values(fit, leverage, draws.values[:, 0], correction, nulls)
    draws = gradient_draws([fit], reps, rng, multipliers, bounded=True)
    correction = with_own_scores(fit, leverage, correction)
    found["scores"] = p_values(fit, leverage, draws.values[:, 0], correction, nulls)["none"]
    return found
