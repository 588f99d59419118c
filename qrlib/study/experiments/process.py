"""Experiments 4.2 and 4.3: tests and bands that hold at all quantiles at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qrlib import method
from qrlib.comparisons.sandwich import by_quantile, cluster_covariance
from qrlib.method import band_half_width, process_test
from qrlib.solver.draws import Draws, gradient_draws
from qrlib.solver.estimate import Estimate
from qrlib.study.engine.findings import Findings, Settings, first_simulations, mean_rates
from qrlib.study.experiments.dgp import LINEAR, SQUARE, Point, true_coefficients
from qrlib.study.experiments.methods import ALPHA, deviations

QUANTILES = tuple(k / 10 for k in range(1, 10))
CLUSTERS = (10, 15, 20, 30, 50)
CORRELATIONS = tuple(k / 10 for k in range(10))
SLOPES = slice(LINEAR, SQUARE + 1)
TRUTH = np.array([true_coefficients(tau)[SLOPES] for tau in QUANTILES])


@dataclass(frozen=True)
class Design(Point):
    """It needs no more fields: all designs use the nine deciles and Mammen's multipliers."""


def designs(reps: int) -> list[Design]:
    """One set of draws serves Tables 2, 3 and 4."""
    return [Design(n, rho, 15, reps) for n in CLUSTERS for rho in CORRELATIONS]


def fit(design: Design, rng: np.random.Generator, solver: str = "simplex") -> list[Estimate]:
    """Draw a data set and fit the nine deciles."""
    return design.fit(QUANTILES, rng, solver)


def simulate(design: Design, rng: np.random.Generator, solver: str = "simplex") -> dict[str, float]:
    """Each weight's decisions on one data set, named "quantity/weight"."""
    estimates = fit(design, rng, solver)
    return uniform_tests(estimates, gradient_draws(estimates, design.reps, rng, solver=solver))


def uniform_tests(
    estimates: Sequence[Estimate], draws: Draws, alpha: float = ALPHA
) -> dict[str, float]:
    """Test beta_1 = 1 (size) and beta_1 = 0 (power), and check the band for both slopes."""
    slopes = np.array([e.coef[SLOPES] for e in estimates])
    deviation = deviations(draws, estimates)[:, :, SLOPES]
    weights = {
        "bootstrap": method.covariance(deviation),
        "analytic": by_quantile(cluster_covariance(estimates))[:, SLOPES, SLOPES],
        "identity": np.broadcast_to(np.eye(2), (len(estimates), 2, 2)),
    }
    results = {"share of draws/diverged": draws.diverged.any(axis=1).mean()}
    for name, weight in weights.items():
        for quantity, null in (("size", TRUTH[:, :1]), ("power", 0.0)):
            gap = slopes[:, :1] - null
            test = process_test(gap, deviation[:, :, :1], weight[:, :1, :1], alpha)
            results[f"{quantity}/{name}"] = test.reject
        half_width = band_half_width(deviation, weight, alpha)
        results[f"coverage/{name}"] = (np.abs(slopes - TRUTH) <= half_width).all()
        results[f"{name} critical value"] = test.critical_value
    return results


def study(settings: Settings, *, reps: int) -> Findings:
    """The sizes, powers and coverages behind Tables 2, 3 and 4."""
    records = settings.run(simulate, designs(reps), solver=settings.solver)
    rates = mean_rates(records, ["n", "rho", "c_max"], ["quantity", "method"])
    return Findings(rates, first_simulations(records, seed=settings.seed, reps=reps))
