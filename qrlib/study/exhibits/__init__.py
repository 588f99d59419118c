"""Rates to tables, figures and the scorecard. Nothing here simulates.

folder         labels an exhibit, saves it and hands it to the notebook
tables         captioned tables, and the paper's five
figures        the common style, and Figures 1 and 2
scorecard      z, and our rates beside those of the paper's tables
points         the values that its figures plot, and our rates beside those of Figures 1 and 2
scores         every published number as stated, as the figures show, and with fitted readings
discrepancies  the evidence on each discrepancy
summaries      computed sentences on each experiment
tails          the comparison in the tails
small_samples  the small-sample experiment's tables and figure
two_way        the two-way experiment's tables and figure
joint          those of the hypotheses that both of these test
short_panels   the short-panel experiment's tables and figure
real_data      the real-data experiment's tables and figure
report         gathers the saved results
star_sample    how Project STAR's sample is selected, and how alike classmates are
star_figures   Figures 3 and 4
star_points    our results beside the values that those two plot
star_claims    the paper's statements in words, each with a rule
"""

from qrlib.study.exhibits.folder import Folder
from qrlib.study.exhibits.tables import Exhibit, Table, number, paper_table, plain_table

__all__ = ["Exhibit", "Folder", "Table", "number", "paper_table", "plain_table"]
