"""The rules behind every warning about a fit or its inference, and their wording.

A rule returns `Diagnostic`s: the cells that it concerns, the cause and the remedy. The simulations
that judge the rules run these very ones. docs/warnings.md lists them for users.

    diagnostic     a diagnostic, and its sentence
    model     from the design alone: raised by the fit
    clusters  too few clusters carry a question
    outcome   ties and censoring
    panels    fixed effects with few rows
    errors    from the draws or the covariance
"""
