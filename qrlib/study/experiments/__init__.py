"""Designs to rates. Nothing here draws or labels.

An experiment is a module with ``study(settings, **options)``, which simulate.ipynb runs.

    pointwise      tests at one quantile: Figures 1 and 2, Table 1
    process        tests and bands at all quantiles at once: Tables 2 to 4
    placebo        false treatments in Project STAR: Table 5
    solvers        those three on cvxpy alone, against the simplex
    discrepancies  other readings of the paper, where its numbers differ from ours
    tails          four standard errors far from the median
    small_samples  where the paper's bootstrap loses its level, and our correction
    two_way        two-way clusters, in panels of firms and years
    short_panels   the bias of fixed effects with few rows, and the split-panel jackknife
    real_data      the correction on resampled schools and placebo laws, against other intervals

They share:

    questions      how a hypothesis is put to the library's methods, and the answers counted
    joint          the small-sample experiment's designs with several restrictions
    steps          the real-data experiment's tests with a step of the correction left out
    dgp            the paper's simulated data
    methods        the 5% tests that they compare
    crosscheck     R quantreg on the same data; its answers and scripts are in reference/
"""
