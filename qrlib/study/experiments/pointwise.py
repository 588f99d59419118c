"""Experiment 4.1: tests of beta_2(tau) = 0, which is true only at the median."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrlib.comparisons.rankscore import score_test
from qrlib.comparisons.residual import residual_draws
from qrlib.solver.draws import Draws, gradient_draws, named_law
from qrlib.solver.estimate import Estimate, estimate
from qrlib.solver.problem import prepare
from qrlib.study.engine.findings import Findings, Settings, first_simulations, mean_rates
from qrlib.study.experiments import methods
from qrlib.study.experiments.dgp import SQUARE, Point, clusters_for
from qrlib.study.experiments.methods import ALPHA, LAWS, under

SIZE_AND_POWER = (0.5, 0.75)
POWER_CURVE = tuple(k / 20 for k in range(2, 19))
CURVE_CLUSTERS = 75

# Each panel of Figure 1 varies one of (n, rho, c_max). Table 1 takes three points from each.
PANELS = {
    "n": [(n, 0.5, 15) for n in range(10, 101, 10)],
    "rho": [(50, k / 10, 15) for k in range(10)],
    "c_max": [(clusters_for(250, c_max), 0.5, c_max) for c_max in range(9, 30, 2)],
}
TABLE_ROWS = {
    panel: [PANELS[panel][i] for i in rows]
    for panel, rows in {"n": (0, 1, 9), "rho": (1, 5, 9), "c_max": (0, 6, 10)}.items()
}


@dataclass(frozen=True)
class Design(Point):
    quantiles: tuple[float, ...] = SIZE_AND_POWER
    laws: tuple[str, ...] = LAWS
    rivals: bool = True  # also run the four tests other than the gradient bootstrap


def designs(reps: int) -> list[Design]:
    """Figure 1 and Table 1 share data, as do panels that meet. The last design is Figure 2's."""
    tabled = {point for points in TABLE_ROWS.values() for point in points}
    points = dict.fromkeys(point for points in PANELS.values() for point in points)
    figure = [Design(*p, reps, laws=LAWS if p in tabled else LAWS[:1]) for p in points]
    return [*figure, Design(CURVE_CLUSTERS, 0.5, 15, reps, POWER_CURVE, rivals=False)]


def fit(design: Design, rng: np.random.Generator, solver: str = "simplex") -> list[Estimate]:
    """Draw a data set and fit each of the design's quantiles."""
    return design.fit(design.quantiles, rng, solver)


def simulate(design: Design, rng: np.random.Generator, solver: str = "simplex") -> dict[str, float]:
    """Every method's decision on one data set, named "quantile/method"."""
    estimates = fit(design, rng, solver)
    weights = multipliers(design, rng)
    draws = gradient_draws(estimates, len(weights), rng, weights, solver=solver)
    results = gradient_tests(estimates, design, draws)
    return results | _rival_tests(estimates, design.reps, rng, solver) if design.rivals else results


def multipliers(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Each law's multipliers, one below the other. Draws are quicker to solve in one batch."""
    return np.vstack([named_law(law)(rng, (design.reps, design.n)) for law in design.laws])


def gradient_tests(
    estimates: Sequence[Estimate], design: Design, draws: Draws, cv_alpha: float = ALPHA
) -> dict[str, float]:
    """Each law's decisions and share of divergent draws, given the draws from `multipliers`."""
    results = {f"estimate {e.tau}": e.coef[SQUARE] for e in estimates}
    deviations = np.split(methods.deviations(draws, estimates)[:, :, SQUARE], len(design.laws))
    shares = draws.diverged.reshape(len(design.laws), design.reps, -1).mean(axis=1)
    for law, deviation, diverged in zip(design.laws, deviations, shares, strict=True):
        results[f"{law} typical deviation"] = np.median(np.abs(deviation))
        for j, e in enumerate(estimates):
            tests = methods.bootstrap_tests(law, e.coef[SQUARE], deviation[:, j], cv_alpha)
            results |= under(e.tau, tests)
            results[f"{e.tau}/{law}-diverged"] = diverged[j]
    return results


def _rival_tests(
    estimates: Sequence[Estimate], reps: int, rng: np.random.Generator, solver: str
) -> dict[str, float]:
    cluster, powell = methods.sandwich_errors(estimates, SQUARE).values()
    draws = residual_draws(estimates, reps, rng, solver=solver)
    wild = methods.deviations(draws, estimates)[:, :, SQUARE]
    results = {"cluster error": cluster[0], "powell error": powell[0], "fhh spread": wild.std()}
    problem = estimates[0].problem
    null = prepare(problem.y, problem.x[:, :SQUARE], problem.cluster)
    for j, e in enumerate(estimates):
        gap = e.coef[SQUARE]
        rank = score_test(estimate(null, e.tau, solver), problem.x[:, SQUARE:], ALPHA)
        results |= {
            f"{e.tau}/analytic-cluster": methods.rejects_by_error(gap, cluster[j]),
            f"{e.tau}/powell": methods.rejects_by_error(gap, powell[j]),
            f"{e.tau}/rank-score": rank.reject,
            f"{e.tau}/fhh": methods.rejects_by_draws(gap, wild[:, j]),
            f"rank statistic {e.tau}": rank.statistic,
        }
    return results


def label_quantiles(rates: pd.DataFrame) -> pd.DataFrame:
    """Add ``quantity``: a rejection rate is a size at the median, and a power elsewhere."""
    tau = rates["tau"].astype(float)
    quantity = pd.Series(np.where(tau == 0.5, "size", "power"), rates.index)
    return rates.assign(
        tau=tau, quantity=quantity.mask(rates["method"].str.endswith("diverged"), "share of draws")
    )


def study(settings: Settings, *, reps: int) -> Findings:
    """The rejection rates behind Figure 1, Table 1 and Figure 2."""
    records = settings.run(simulate, designs(reps), solver=settings.solver)
    rates = mean_rates(records, ["n", "rho", "c_max"], ["tau", "method"])
    sample = first_simulations(records, seed=settings.seed, reps=reps)
    return Findings(label_quantiles(rates), sample)
