"""The methods of inference: each checks its options, and takes a fit to an `Uncertainty`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from qrlib.comparisons import sandwich as sandwiches
from qrlib.comparisons.jackknife import jackknife_covariance, jackknife_draws
from qrlib.comparisons.residual import residual_draws
from qrlib.corrections.leverage import (
    ClusterMoments,
    Leverage,
    effective_clusters,
    measure_leverage,
)
from qrlib.corrections.smallsample import small_sample_draws
from qrlib.corrections.twoway import two_way_covariance, two_way_draws
from qrlib.messages import Diagnostic, located
from qrlib.questions.model_info import ModelInfo
from qrlib.questions.options import check_choice, check_flags, check_reps
from qrlib.results.corrected import ByTerm, Corrected
from qrlib.results.debias import debiased
from qrlib.results.diagnostics import clusters, errors, outcome, panels
from qrlib.results.draw_record import Record, Resampled
from qrlib.results.uncertainty import Analytic, Drawn, Fitted, TwoWay
from qrlib.solver.draws import gradient_draws
from qrlib.solver.estimate import Estimate

REPS = 999
SANDWICHES = ("cluster", "powell", "nid", "qreg2")
# How each scheme's draws are read, and when its clusters are too few.
SCHEMES: dict[str, tuple[type[Drawn], clusters.Rule]] = {
    "gradient": (Drawn, clusters.for_bootstrap),
    "two-way": (TwoWay, clusters.for_bootstrap),
    "small-sample": (ByTerm, clusters.handful),
    "residual": (Drawn, clusters.ignored),
}


def from_draws(
    info: ModelInfo,
    params: np.ndarray,
    moments: ClusterMoments | None,
    record: Record,
    make_analytic: Callable[[], np.ndarray],
) -> Drawn:
    kind, rule = SCHEMES[record.scheme]
    if moments and record.correction:
        return Corrected(info, params, moments, rule, record, make_analytic, record.correction)
    return kind(info, params, moments, rule, record, make_analytic)


def bootstrap(
    fitted: Fitted,
    reps: int | None,
    rng: Any,
    multipliers: str | np.ndarray = "mammen",
    *,
    bounded: bool = False,
    small_sample: bool = False,
    debias: bool = False,
    solver: str = "simplex",
    **running: Any,
) -> Drawn:
    """The wild gradient bootstrap. `reps` defaults to 999, or to the multiplier array's rows."""
    check_flags(bounded=bounded, small_sample=small_sample, debias=debias)
    if not isinstance(multipliers, str):
        multipliers = _given_multipliers(multipliers, reps, fitted.info)
        reps = len(multipliers)
    crossed, count = fitted.crossed, check_reps(REPS if reps is None else reps)
    options = {"multipliers": multipliers, "solver": solver, **running}

    def resample(fits: Sequence[Estimate], stream: np.random.Generator) -> Resampled:
        params, leverage = np.array([fit.coef for fit in fits]), measure_leverage(fits, crossed)
        if small_sample:
            draws, correction = small_sample_draws(fits, leverage, count, stream, **options)
            return Resampled(params, draws, leverage, [], correction)
        diagnostics = [*outcome.interpolated(fits)]
        if crossed is None:
            draws = gradient_draws(fits, count, stream, bounded=bounded, **options)
        else:
            draws, negative = two_way_draws(
                fits, crossed, count, stream, bounded=bounded, **options
            )
            diagnostics += errors.negative_variance(negative)
        return Resampled(params, draws, leverage, diagnostics)

    if debias:
        found = debiased(fitted, resample, _generator(rng), solver)
    else:
        found = resample(fitted.estimates, _generator(rng))
    return _recorded(
        fitted,
        found,
        partial(_clustered, tuple(fitted.estimates), crossed),
        scheme="small-sample" if small_sample else "gradient" if crossed is None else "two-way",
        multipliers=multipliers if isinstance(multipliers, str) else "given",
        bounded=bool(bounded or small_sample),
        solver=solver,
        seed=_seed(rng),
    )


def residual_bootstrap(fitted: Fitted, reps: int, rng: Any, solver: str, **running: Any) -> Drawn:
    """Feng, He and Hu's wild bootstrap, which takes the rows to be independent."""
    fits = tuple(fitted.estimates)
    draws = residual_draws(fits, check_reps(reps), _generator(rng), solver=solver, **running)
    found = Resampled(fitted.params, draws, measure_leverage(fits, fitted.crossed), [])
    analytic = partial(sandwiches.powell_covariance, fits)
    return _recorded(fitted, found, analytic, scheme="residual", solver=solver, seed=_seed(rng))


def sandwich(fitted: Fitted, kind: str = "cluster") -> Analytic:
    """One of the analytic covariances."""
    check_choice("kind", kind, SANDWICHES)
    if kind == "qreg2" and fitted.info.weights:
        raise ValueError(
            "kind='qreg2' has no version with sampling weights, as Stata's qreg2 has none. "
            "Use kind='cluster'."
        )
    fits, kernel = fitted.estimates, sandwiches.gaussian
    if kind == "powell":
        return _analytic(fitted, clusters.ignored, matrix=sandwiches.powell_covariance(fits))
    if kind == "nid":
        covariance, crossings, fallbacks = sandwiches.nid_covariance(fits)
        crossing = errors.no_density(crossings, fitted.info.nobs)
        return _analytic(fitted, clusters.ignored, crossing, matrix=covariance, fallbacks=fallbacks)
    diagnostics, why = [*outcome.interpolated(fits)], Analytic.why_zero
    if kind == "qreg2":
        fits, kernel = [sandwiches.as_qreg2(fit) for fit in fits], sandwiches.uniform
    if fitted.crossed is None:
        covariance = sandwiches.cluster_covariance(fits, kernel)
    else:
        covariance, negative = two_way_covariance(fits, fitted.crossed, kernel)
        diagnostics += errors.negative_variance(negative)
        why += ", or the two-way variance was negative"
    return _analytic(fitted, clusters.too_few, diagnostics, matrix=covariance, why_zero=why)


def jackknife(fitted: Fitted, **running: Any) -> Analytic:
    """The delete-one-cluster jackknife."""
    one_way(fitted.info, "The jackknife", "use bootstrap() or sandwich()")
    draws = jackknife_draws(fitted.estimates, **running)
    matrix, why = jackknife_covariance(draws.values), "no cluster's deletion moves the estimate"
    return _analytic(
        fitted, clusters.too_few, matrix=matrix, why_zero=why, fallbacks=draws.fallbacks
    )


def of_estimates(fitted: Fitted, at: int, columns: Sequence[int]) -> list[Diagnostic]:
    """What every method warns of, for some terms at the quantile in position `at`."""
    fits, terms = [fitted.estimates[at]], fitted.info.terms
    bias = panels.biased(fits, measure_leverage(fits), fitted.time, terms)
    found, shape = _with_ties_and_reach(fits, bias), (1, len(terms))
    return [own._replace(cells=np.broadcast_to(own.cells, shape)[:, columns]) for own in found]


def one_way(info: ModelInfo, what: str, remedy: str) -> None:
    if info.crossed:
        raise ValueError(
            f"{what} takes clusters to be independent, but those by {info.cluster!r} and "
            f"{info.crossed[0]!r} overlap. With two-way clusters, {remedy}."
        )


def _seed(rng: Any) -> int | None:
    return int(rng) if isinstance(rng, Integral) else None


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer, a numpy Generator or None; got {rng!r}."
        ) from None


def _given_multipliers(multipliers: Any, reps: int | None, info: ModelInfo) -> np.ndarray:
    one_way(info, "An array of multipliers", "name a law")
    count = info.n_clusters
    wanted = f"multipliers must be a law's name or an array of numbers, reps x {count} clusters"
    try:
        array = np.asarray(multipliers, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{wanted}.") from None
    if array.ndim != 2 or array.shape[1] != count:
        raise ValueError(f"{wanted}; its shape is {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError("multipliers must be finite, but some are NaN or infinite.")
    if reps is not None and check_reps(reps) != len(array):
        raise ValueError(f"reps is {reps}, but multipliers has {len(array)} rows. Leave reps out.")
    return array


def _clustered(estimates: Sequence[Estimate], crossed: np.ndarray | None) -> np.ndarray:
    if crossed is None:
        return sandwiches.cluster_covariance(estimates)
    return two_way_covariance(estimates, crossed)[0]


def _recorded(
    fitted: Fitted, found: Resampled, make_analytic: Callable[[], np.ndarray], **settings: Any
) -> Drawn:
    """A bootstrap's draws, with the `settings` that its `Record` keeps."""
    record = Record(
        draws=found.draws.values,
        diverged=found.draws.diverged,
        runaway=found.draws.runaway,
        fallbacks=found.draws.fallbacks,
        correction=found.correction,
        split=found.split,
        **settings,
    )
    rule, leverage = SCHEMES[record.scheme][1], found.leverage
    info = _diagnosed(fitted, leverage, rule, found.diagnostics, is_debiased=bool(found.split))
    return from_draws(info, found.params, leverage.moments, record, make_analytic)


def _analytic(
    fitted: Fitted, rule: clusters.Rule, diagnostics: Iterable[Diagnostic] = (), **fields: Any
) -> Analytic:
    leverage = measure_leverage(fitted.estimates, fitted.crossed)
    info = _diagnosed(fitted, leverage, rule, diagnostics)
    return Analytic(info, fitted.params, leverage.moments, rule, **fields)


def _with_ties_and_reach(fits: Sequence[Estimate], found: Iterable[Diagnostic]) -> list[Diagnostic]:
    short = panels.too_short(fits)
    return [short, *panels.within_reach(found, short.cells), *outcome.ties(fits)]


def _diagnosed(
    fitted: Fitted,
    leverage: Leverage,
    rule: clusters.Rule,
    diagnostics: Iterable[Diagnostic],
    is_debiased: bool = False,
) -> ModelInfo:
    """The fit's facts, with the effective clusters and the warnings that need the data."""
    info, fits = fitted.info, fitted.estimates
    bias = () if is_debiased else panels.biased(fits, leverage, fitted.time, info.terms)
    found = located(_with_ties_and_reach(fits, [*diagnostics, *bias]), info.terms, info.quantiles)
    once = {str(diagnostic): diagnostic for diagnostic in found}.values()
    counts = [] if rule is clusters.ignored else effective_clusters(leverage.moments).tolist()
    return replace(
        info, diagnostics=(*info.diagnostics, *once), effective_clusters=tuple(map(tuple, counts))
    )
