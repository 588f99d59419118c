"""The rules behind every warning about a fit or its inference, and their wording.

A rule returns `Diagnostic`s: the cells that it concerns, the cause and the remedy. It offers a
remedy only where that helps, which tests/results/test_advice.py checks. The simulations that judge
the rules run these very ones. docs/warnings.md lists them for users.

    model     from the design alone: raised by the fit
    clusters  too few clusters carry a question
    outcome   ties and censoring
    panels    fixed effects with few rows
    lags      whether a term is the outcome's own lag
    errors    from the draws or the covariance
"""
