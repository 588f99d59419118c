"""R quantreg and qrlib on the same data: Project STAR, and designs where the paper's rates differ.

R's answers are in reference/, so reading them needs no R. To renew them, with R and quantreg
installed, run ``python -m qrlib.study.experiments.crosscheck``.
"""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from qrlib.comparisons.residual import residual_draws
from qrlib.comparisons.sandwich import powell_covariance
from qrlib.solver.draws import gradient_draws, named_law
from qrlib.solver.estimate import estimate
from qrlib.solver.problem import Problem, prepare
from qrlib.star import COVARIATES, load_star
from qrlib.study.experiments import dgp, methods, placebo
from qrlib.study.experiments.methods import Z

REFERENCE = Path(__file__).with_name("reference")
SIMS = 200
SAME = 1e-6  # the relative difference below which two answers count as equal


@dataclass(frozen=True)
class Case:
    design: tuple[int, float, int] | None  # n, rho and c_max; None is the placebo
    tau: float
    term: int
    reps: int


CASES = {
    "n = 10": Case((10, 0.5, 15), 0.75, dgp.SQUARE, 299),
    "n = 20": Case((20, 0.5, 15), 0.75, dgp.SQUARE, 299),
    "var(c) = 2": Case((36, 0.5, 9), 0.75, dgp.SQUARE, 299),
    "var(c) = 52": Case((15, 0.5, 29), 0.75, dgp.SQUARE, 299),
    "placebo": Case(None, 0.5, placebo.SMALL, 0),  # R's bootstraps would take hours here
}
# Each comparison: our column, R's, and the multiple of it that |estimate| must pass to reject.
COMPARISONS = {
    "Algorithm 3.2 on rq.fit.br": ("gradient", "gradient", 1.0),
    "boot.rq(cluster=)": ("gradient", "boot_rq", 1.0),
    "FHH, with R's own draws": ("fhh", "fhh", 1.0),
    'se = "ker"': ("powell", "powell", Z),
    "cluster sandwich on R's J": ("cluster", "cluster", Z),
}


def _draw(name: str, sim: int) -> tuple[Problem, np.ndarray, np.random.Generator]:
    case, rng = CASES[name], np.random.default_rng([sim, *name.encode()])
    if case.design is None:
        problem = placebo.placebo_problem(placebo.assign(rng))
    else:
        problem = dgp.draw_problem(*case.design, rng)
    return problem, named_law("mammen")(rng, (case.reps, problem.n_clusters)), rng


def _our_answer(name: str, sim: int) -> dict[str, float]:
    case, (problem, multipliers, rng) = CASES[name], _draw(name, sim)
    fits = [estimate(problem, case.tau)]
    cluster, powell = methods.sandwich_errors(fits, case.term).values()
    answer = {
        "objective": fits[0].objective,
        "estimate": fits[0].coef[case.term],
        "powell": powell[0],
        "cluster": cluster[0],
    }
    if case.reps:
        gradient = gradient_draws(fits, case.reps, rng, multipliers)
        for column, draws in (
            ("gradient", gradient),
            ("fhh", residual_draws(fits, case.reps, rng)),
        ):
            answer[column] = methods.half_width(methods.deviations(draws, fits)[:, 0, case.term])
    return answer


def against_r(sims: int) -> pd.DataFrame:
    """Compare the first ``sims`` data sets of each case, or all that R has answered.

    ``same`` is the share of data sets with equal objectives (for the fit), critical values or
    standard errors; ``ours`` and ``R`` are the rates at which a zero coefficient is rejected.
    """
    answers = pd.read_csv(REFERENCE / "quantreg.csv")
    rows = []
    for name, theirs in answers[answers["sim"] < sims].groupby("case", sort=False):
        ours = pd.DataFrame([_our_answer(name, sim) for sim in theirs["sim"]], theirs.index)
        shared = {"case": name, "sims": len(ours)}
        for column in ("objective", "estimate"):
            same = np.isclose(ours[column], theirs[column], rtol=SAME, atol=1e-9).mean()
            rows.append(shared | {"method": f"rq {column}", "same": same})
        for method, (our, their, multiple) in COMPARISONS.items():
            if our in ours:
                a, b = ours, theirs
                row = {
                    "method": method,
                    "sims": len(a),
                    "same": np.isclose(a[our], b[their], rtol=SAME, atol=0).mean(),
                    "median ratio": (a[our] / b[their]).median(),
                    "ours": (a["estimate"].abs() > multiple * a[our]).mean(),
                    "R": (b["estimate"].abs() > multiple * b[their]).mean(),
                }
                rows.append(shared | row)
    return pd.DataFrame(rows)


def star_against_r() -> pd.DataFrame:
    """R's solution of the STAR model at each of the paper's quantiles, judged by our code.

    The columns are R's intercept and slopes; the check ``loss`` of our solution and R's ``excess``
    over it; and Powell's error of ``small``, by R and by our formula at R's residuals.
    """
    answers = pd.read_csv(REFERENCE / "star.csv", index_col="quantile")
    y, x, classroom, school = placebo.star_arrays(load_star())
    problem, rows = prepare(y, x, classroom, (school,)), []
    for tau, answer in answers.iterrows():
        effects = answer["Intercept"] + np.append(0.0, answer.filter(like="school"))
        resid = y - x @ answer[COVARIATES].to_numpy() - effects[school]
        ours = estimate(problem, tau)
        covariance = powell_covariance([replace(ours, resid=resid)])
        rows.append(
            {
                **answer[["Intercept", *COVARIATES]],
                "loss": ours.objective,
                "excess": resid @ (tau - (resid < 0)) - ours.objective,
                "powell by R": answer["powell"],
                "powell": methods.std_errors(covariance, placebo.SMALL)[0],
            }
        )
    return pd.DataFrame(rows, answers.index)


def renew() -> None:
    """Write every data set to a temporary folder, and have R answer them."""
    with tempfile.TemporaryDirectory() as folder:
        index = []
        for name, case in CASES.items():
            for sim in range(SIMS):
                index.append((name, sim, case.tau, case.term, case.reps))
                problem, multipliers, _ = _draw(name, sim)
                level = problem.effects[0] if problem.effects else np.zeros(problem.nobs)
                data = np.column_stack([problem.y, problem.cluster, level, problem.x])
                for part, array in (("data", data), ("multipliers", multipliers)):
                    np.savetxt(f"{folder}/{len(index)}{part}.csv", array, "%.17g", ",")
        cases = pd.DataFrame(index, columns=["case", "sim", "tau", "term", "reps"])
        cases.to_csv(f"{folder}/cases.csv", index=False)
        load_star().to_csv(f"{folder}/students.csv", index=False)
        for name in ("star", "quantreg"):
            subprocess.run(["Rscript", REFERENCE / f"{name}.R", folder], check=True)
            shutil.copyfile(f"{folder}/{name}.csv", REFERENCE / f"{name}.csv")


if __name__ == "__main__":
    renew()
