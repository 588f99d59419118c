"""Diagnostics that the draws or the covariance raise themselves."""

from collections.abc import Iterator, Sequence

import numpy as np

from qrlib.corrections.scales import interval_scale
from qrlib.messages import SMALL_SAMPLE, Diagnostic, span

DIVERGED = 0.05  # a smaller share of draws barely moves a critical value
RUNAWAY = 0.025  # with this share of a term's draws at the cap, so is an end of its interval
INFLATED = 1.5  # the draws' standard deviation, over the one that their 95% interval implies
ENOUGH = 39  # draws, to tell a few from the others
CROSSING = 0.01  # the share of rows with no density from which "nid" errors get a warning
EQUAL_DRAWS = "nearly every draw gave the same value"
AGAIN = "Run the bootstrap again with this version."


def diverged_draws(
    deviations: np.ndarray, diverged: np.ndarray | None, runaway: np.ndarray
) -> Iterator[Diagnostic]:
    """Draws without a minimum. `diverged` is None if they were bounded, where a fixed effect that
    runs away does the terms no harm."""
    if diverged is not None:
        share = diverged.mean(axis=0)[:, None]
        yield Diagnostic(
            share >= DIVERGED,
            f"A share of {span(share, share >= DIVERGED, '.1%')} of the draws diverged for WHERE: "
            "the perturbed objective had no minimum. The paper's algorithm keeps them at an "
            "arbitrary cap, so standard errors can be too small or too large.",
            SMALL_SAMPLE,
        )
    lost = runaway.mean(axis=0)
    yield Diagnostic(
        lost >= RUNAWAY,
        f"A reported term itself ran away in {span(lost, lost >= RUNAWAY, '.1%')} of the draws: "
        "WHERE. The data barely bound it, so its standard error and interval reflect "
        f"{'the bound' if diverged is None else 'an arbitrary cap'}.",
        "Use bootstrap(small_sample=True), whose interval is infinite if they do not.",
    )
    if len(deviations) < ENOUGH:
        return
    scale = interval_scale(deviations)
    factor = deviations.std(axis=0, ddof=1) / np.where(scale > 0, scale, np.inf)
    inflated = (factor > INFLATED) & (lost < RUNAWAY)
    yield Diagnostic(
        inflated,
        "A few draws ran away for WHERE, and make the standard error "
        f"{span(factor, inflated, ',.1f')} times what the others imply. It and Wald tests mean "
        "little; the interval and p-value are unharmed.",
        SMALL_SAMPLE,
    )


def unbounded(errors: np.ndarray) -> Iterator[Diagnostic]:
    yield Diagnostic(
        np.isinf(errors),
        "The data do not bound WHERE, so its standard error and interval are infinite, and a test "
        "leaves it out. It rests on one or two clusters, or too few reach beyond the quantile.",
        "Do not report it.",
    )


def left_out(counts: np.ndarray, restrictions: int) -> Iterator[Diagnostic]:
    """`unbounded`, for a joint test."""
    yield from unbounded(np.where(counts == restrictions, np.inf, 0.0))
    some = (counts > 0) & (counts < restrictions)
    yield Diagnostic(
        some,
        f"The data do not bound {span(counts, some, 'd')} of the {restrictions} restrictions in "
        "WHERE, as when a level occurs in one cluster. Only the others are tested.",
    )


def beyond_level(cells: np.ndarray, alpha: float) -> Iterator[Diagnostic]:
    yield Diagnostic(
        cells,
        f"The data do not bound WHERE at the {100 * alpha:g}% level: so many draws ran away that "
        "the critical value is infinite, and nothing is rejected.",
        "Only a larger alpha can give an answer.",
    )


def no_width(cells: np.ndarray) -> Iterator[Diagnostic]:
    yield Diagnostic(
        cells,
        "An interval has no width, or a critical value is zero, for WHERE: nearly all draws equal "
        "the estimate, as when the outcome is tied at that quantile.",
        "This is not certainty; the theory needs a continuous outcome.",
    )


def meaningless(cells: np.ndarray) -> Iterator[Diagnostic]:
    yield Diagnostic(
        cells,
        "There is a zero or undefined standard error for WHERE, so its p-value and interval mean "
        "nothing.",
    )


def unchecked(is_joint: bool) -> Iterator[Diagnostic]:
    yield Diagnostic(
        np.array(is_joint),
        "This result was saved by an earlier version, without what it takes to check whether the "
        "clusters are enough for WHERE. With too few, a joint test or band rejects too often.",
        AGAIN,
    )


def uncorrected(is_more_than_a_term: bool) -> Iterator[Diagnostic]:
    yield Diagnostic(
        np.array(is_more_than_a_term),
        "This result was saved by an earlier version, whose small-sample correction covers single "
        "terms only. It is not corrected for WHERE, so the answer can be far off.",
        AGAIN,
    )


def zero(errors: np.ndarray, cause: str) -> Iterator[Diagnostic]:
    yield Diagnostic(
        errors == 0,
        f"The standard error is zero for WHERE: {cause}. This happens when the outcome is tied at "
        "that quantile (a count, a mass at zero) or the fit is perfect.",
        "The theory needs a continuous outcome, so a zero here is not certainty, and its p-values "
        "and intervals mean nothing.",
    )


def unidentified(errors: np.ndarray) -> Iterator[Diagnostic]:
    yield Diagnostic(
        np.isnan(errors),
        "The jackknife standard error is NaN for WHERE: deleting one cluster leaves the term "
        "unidentified, so its variation across clusters is unknown.",
    )


def negative_variance(corrected: Sequence[bool]) -> Iterator[Diagnostic]:
    yield Diagnostic(
        np.array(corrected)[:, None],
        "The two-way variance of some combination of the terms was negative, and is set to zero, "
        "for WHERE. The clusters are too few for these terms, so standard errors can be too small "
        "and joint tests unreliable.",
        SMALL_SAMPLE,
    )


def no_density(crossings: Sequence[int], nobs: int) -> Iterator[Diagnostic]:
    rows = np.array(crossings)[:, None]
    yield Diagnostic(
        rows > CROSSING * nobs,
        "The fits just above and below the quantile meet or cross for WHERE, in "
        f"{span(rows, rows > CROSSING * nobs, ',')} rows. Those get no density, as in R, which can "
        "make the 'nid' errors far too large or too small.",
        "Compare them with another kind.",
    )
