"""Draws of the terms' coefficients at several quantiles, in blocks, by either solver."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from qrlib.method import LAWS, Law
from qrlib.solver.arrays import Flags, Floats
from qrlib.solver.blocks import block_sizes, map_blocks, progress_bar, thread_count
from qrlib.solver.estimate import Estimate, check_solver, estimate
from qrlib.solver.fences import term_reach
from qrlib.solver.memory import require_bytes, solver_bytes
from qrlib.solver.problem import prepare
from qrlib.solver.program import ByCvxpy
from qrlib.solver.schemes import BySimplex, Scheme, gradient, in_box, with_extra_row
from qrlib.solver.simplex.batches import new_solutions

# Given the blocks' sizes, yields the blocks: the same ones each time, once for each quantile.
Source = Callable[[list[int]], Iterator[Floats]]


@dataclass(frozen=True, eq=False)
class Draws:
    values: Floats  # reps x quantiles x terms
    diverged: Flags  # reps x quantiles: the draw ended at the extra row or the bound
    runaway: Flags  # like values: in a divergent draw, this term went beyond its `term_reach`
    fallbacks: int  # solves that the simplex could not certify, and cvxpy did


def named_law(name: str) -> Law:
    if name not in LAWS:
        names = ", ".join(repr(law) for law in LAWS)
        raise ValueError(f"multipliers must be an array or one of {names}, not {name!r}.")
    return LAWS[name]


def random_source(law: Law, rng: np.random.Generator, width: int) -> Source:
    """Replay one stretch of the stream for each quantile, so that no reps x width array exists."""
    beginning = rng.bit_generator.state
    only_block: list[Floats] = []  # a single block is kept, not drawn again

    def blocks(sizes: list[int]) -> Iterator[Floats]:
        if len(sizes) > 1:
            rng.bit_generator.state = beginning
            return (law(rng, (size, width)) for size in sizes)
        if not only_block:
            only_block.append(law(rng, (sizes[0], width)))
        return iter(only_block)

    return blocks


def array_source(array: Floats) -> Source:
    return lambda sizes: (
        array[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)
    )


def _block_solver(
    fit: Estimate, scheme: Scheme, solver: str
) -> Callable[[Floats], tuple[Floats, Flags, int]]:
    """A function, safe on several threads, from a block to deviations, divergence, fallbacks."""
    problem, start = fit.problem, fit.start() if solver == "simplex" else None
    simplex = None if start is None else BySimplex(fit, start, scheme.box)
    cvxpy = ByCvxpy(problem, fit.tau, scheme.box)

    def solve(block: Floats) -> tuple[Floats, Flags, int]:
        batch, out = scheme.batch(block), new_solutions(len(block), problem.n_coef)
        if simplex:
            simplex.solve(batch, out)
        left = np.flatnonzero(~out.certified).tolist()
        for draw in left:
            cvxpy.solve(batch, draw, out)
        deviations = (out.coef - fit.solution) @ (problem.unit * problem.to_terms).T
        if out.loose.any():
            noise = 1e-7 * np.abs(problem.to_terms).max(axis=1)
            deviations[np.abs(out.loose @ problem.to_terms.T) > noise] = np.nan
        return deviations, out.side <= 0, len(left) if solver == "simplex" else 0

    return solve


def draw(
    estimates: Sequence[Estimate],
    make_scheme: Callable[[Estimate], Scheme],
    source: Source,
    reps: int,
    solver: str = "simplex",
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Draws:
    """Solve a scheme's draws at each quantile. The last three arguments say how the work runs;
    the functions that lead here pass them on as `**running`."""
    check_solver(solver)
    problem = estimates[0].problem
    shape = (reps, len(estimates), problem.n_terms)
    stored = 32.0 * reps * len(estimates) * problem.n_terms  # with the copies that inference makes
    require_bytes(stored, f"reps={reps:,}", "Ask for fewer draws or quantiles.")
    sizes = block_sizes(problem, reps, solver)
    threads = min(thread_count(n_jobs), len(sizes))
    layout = problem.layout
    each = solver_bytes(problem.nobs, problem.n_terms, layout.shared, len(layout.total))
    require_bytes((threads + 1) * each, f"Solving on {threads} threads", "Lower n_jobs.")
    values, diverged = np.empty(shape), np.empty(shape[:2], bool)
    runaway, fallbacks = np.zeros(shape, bool), 0
    with progress_bar(reps * len(estimates), progress) as advance:
        for q, fit in enumerate(estimates):
            solve, first = _block_solver(fit, make_scheme(fit), solver), 0
            rounding = problem.rounding(fit.solution)[: problem.n_terms]
            for deviations, flags, count in map_blocks(solve, source(sizes), threads):
                rows, distance = slice(first, first + len(flags)), np.abs(deviations)
                deviations[distance <= rounding] = 0.0
                values[rows, q], diverged[rows, q] = fit.coef + deviations, flags
                if flags.any():
                    runaway[rows, q] = flags[:, None] & (distance > term_reach(problem))
                first, fallbacks = rows.stop, fallbacks + count
                advance(len(flags))
    return Draws(values, diverged, runaway, fallbacks)


def gradient_draws(
    estimates: Sequence[Estimate],
    reps: int,
    rng: np.random.Generator,
    multipliers: str | Floats = "mammen",
    bounded: bool = False,
    faces: Floats | None = None,
    **running: Any,
) -> Draws:
    """The wild gradient bootstrap. A replicate has the same multipliers at every quantile.

    `multipliers` names a law, or is a finite array, reps x clusters. `faces` is `bounding_box`'s.
    """
    if isinstance(multipliers, str):
        source = random_source(named_law(multipliers), rng, estimates[0].problem.n_clusters)
    else:
        source = array_source(np.array(multipliers, dtype=float, order="C"))

    def scheme(fit: Estimate) -> Scheme:
        return in_box(fit, gradient(fit), faces) if bounded else with_extra_row(fit, gradient(fit))

    return draw(estimates, scheme, source, reps, **running)


class Simplex:
    """The simplex as a `method.Solver`, for ``method.bootstrap(..., solver=Simplex)``."""

    def __init__(self, y: Floats, x: Floats, tau: float, y_star: float) -> None:
        self.fit, self.y_star = estimate(prepare(y, x), tau), y_star

    def estimate(self) -> tuple[Floats, Floats]:
        return self.fit.coef, self.fit.resid

    def draws(self, gradients: Floats) -> Floats:
        fit, problem = self.fit, self.fit.problem
        scheme = with_extra_row(fit, lambda g: g @ problem.to_terms, self.y_star / problem.unit)
        return draw([fit], lambda _: scheme, array_source(gradients), len(gradients)).values[:, 0]
