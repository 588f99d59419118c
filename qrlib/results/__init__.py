"""What a user holds, and how it answers.

The objects:

    fit          `Fit`: the estimates, and the way to each method
    inference    what all results offer: intervals, combinations, Wald tests, tables
    bootstrap    a result made of draws, with tests and bands over the quantiles
    sandwich     a result made of a covariance
    testresult   a test's outcome
    summarised   how each of these shows itself

From a fit to an answer:

    describe     a fit's labels, counts and warnings
    methods      a fit to an `Uncertainty`: the bootstraps, sandwiches and jackknife
    debias       any of those bootstraps, on a panel and its halves
    draw_record  a bootstrap's draws and settings
    uncertainty  the one step: standard errors, weights, draws and warnings for any question
    corrected    that step for the small-sample bootstrap
    answers      intervals, tests and bands from what it gives
    diagnostics/ when to warn, and in what words
    storage      a bootstrap in a file

Predictions:

    prediction   fitted quantiles and their intervals
    estimability which of them the data identify
    scenarios    the rows and the `at` values that the next two start from
    curves       the rows along which to draw the fitted quantiles
    marginal     average marginal effects
    slopes       their numerical derivatives
"""
