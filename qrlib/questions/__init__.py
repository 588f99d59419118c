"""A model's names, and what a user asks in them.

A term, a difference, a prediction and a hypothesis all become `Restrictions`: linear combinations
of the terms. So a new kind of question needs no statistics of its own.

    model_info  a model's labels and counts
    meaning     each term's variables, levels and reference levels
    labels      matching a user's labels; the quantiles as an index
    options     the terms, quantiles and levels that a user names
    terms       terms found by their variables, and along a factor's levels
    parse       hypothesis text
    hypothesis  `Restrictions`, from text, matrices or functions
"""
