"""Labelled, immutable results: standard errors, intervals, tests, bands and their display."""
