"""Results: the core's arrays with their labels, as answers to questions.

Whatever a user asks about, be it a term, a difference, a prediction or a hypothesis, becomes
`Restrictions`: linear combinations of the terms. One step attaches an uncertainty to them, so a new
kind of question needs no statistics of its own, and a new method touches no question.

    options      the terms, quantiles and levels that a user names
    terms        terms found by their variables, and along a factor's levels
    parse        hypothesis text
    hypothesis   `Restrictions`, from text, matrices or functions

    methods      from a fit to an `Uncertainty`: the bootstraps, sandwiches and jackknife
    uncertainty  the one step: standard errors, weights, draws and warnings for any `Restrictions`
    corrected    that step for the small-sample bootstrap
    answers      intervals, tests and bands from what it gives
    diagnostics/      when to warn, and in what words

    model_info   a model's labels and counts
    meaning      each term's variables, levels and reference levels
    draw_record  a bootstrap's draws and settings
    storage      a bootstrap in a file
    labels       the quantiles as an index
"""
