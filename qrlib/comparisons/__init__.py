"""Other people's methods, on arrays: the paper's rivals, and what R and Stata offer.

sandwich   analytic covariances: Parente and Santos Silva, Powell, Hendricks and Koenker
jackknife  delete one cluster at a time
nearby     those deletions for small clusters, solved on a few rows
residual   the wild bootstrap of Feng, He and Hu
density    the residuals' density at zero, which that bootstrap needs
rankscore  the rank score test of Wang and He
stepdown   Romano and Wolf's p-values for many tests
"""
