"""The programs of `qrlib.method`, solved fast, on arrays: no labels, no pandas.

problem      the data, prepared once for all quantiles and draws
columns      working columns that a solver can rely on
levels       least squares on fixed effects, in linear time
estimate     the fit at one quantile

draws        many disturbed fits, by either solver; and `Simplex`, a `method.Solver`
schemes      how a draw differs from the fit, and how the simplex takes it
fences       what stops a draw that has no minimum
simplex/     the compiled solver
program      `method.Program` on the working columns, for solver="cvxpy" and as the fallback

blocks       draws on threads, with a progress bar
interrupts   letting Ctrl-C stop compiled code
memory       refusing a problem that would not fit
arrays       names for the array types
"""
