"""From a formula and a data frame to the arrays that the solver takes."""
