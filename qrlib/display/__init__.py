"""What only presents: frames and plain values in, text and figures out.

render   rows of cells as text and HTML, for summaries and tables alike
summary  a result's summary
model    what a table or a plot is told of one model
names    a user's labels, carried into levels and interactions
rows     which terms of several models share a row
cells    estimates, and the values of a user's own rows, as text
notes    what a paper's reader is told under a table
layout   a regression table's options, rows and daggers
grid     its cells arranged wide or long, or cut to fit a page
tables   such a table as text, LaTeX, HTML, Word and CSV
latex    its tabular and its floats
tex      any text as pdfLaTeX prints it
plots    coefficients against the quantile, or along a factor's levels
curves   fitted quantiles against a variable
"""
