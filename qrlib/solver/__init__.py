"""Fits, draws and statistics on arrays: no labels, no pandas. The simulations call it directly.

problem      the data, prepared once for all quantiles and draws
columns      working columns that a solver can rely on
levels       least squares on fixed effects, in linear time
estimate     the fit at one quantile
simplex/     the compiled solver
program      the same problem in cvxpy: the definition

draws        bootstrap and jackknife draws
schemes      the ways to disturb a fit
multipliers  the laws of the bootstrap's multipliers
fences       what stops a draw that has no minimum
nearby       deletions of small clusters, solved on a few rows
smallsample  draws from scores that the fit has not shrunk
splitpanel   the jackknife that removes the bias of short panels
twoway       two-way clusters: the covariance, and a bootstrap that has it

statistics   critical values, tests and bands
sandwich     analytic covariances
rankscore    the rank score test
leverage     how many clusters carry any combination of the terms
correction   small-sample draws, corrected for the question that is asked
estimability which predictions the data identify
slopes       numerical derivatives, for marginal effects
density      the residuals' density at zero

blocks       draws on threads, with a progress bar
memory       refusing a problem that would not fit
arrays       names for the array types
"""
