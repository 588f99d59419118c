"""Our additions to the paper, on arrays. Its own algorithm and experiments use none of them.

leverage     the effective number of clusters, for any combination of the terms
smallsample  `small_sample=True`: draws from scores that the fit has not shrunk
correction   and those draws, corrected for the question that is asked
scales       widening as Student's t, and scales that a few far draws do not set
twoway       two-way clusters: the covariance, and a bootstrap that has it
splitpanel   `debias=True`: the jackknife that removes the bias of short panels
"""
