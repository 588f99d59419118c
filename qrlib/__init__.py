"""Cluster-robust inference for quantile regression by the wild gradient bootstrap.

Data flows one way, and imports point only backwards along it:

    files/     a file to a frame
    design/    a frame and a formula to arrays
    core/      fits, draws and statistics, on arrays
    results/   questions and their answers, with labels and warnings
    display/   answers as text, tables and plots
    api/       the results that a user holds
    fit        `quantreg` and `Fit`: the front door
    analysis   the steps of the one-command analysis
    study/     what only the replication needs

Beside them:

    messages   how errors and warnings name things
    star       the Project STAR sample
    notebook   the check of a notebook's parameters
    moved      the import paths of released modules that have moved
"""

from qrlib import moved
from qrlib.files import read_table
from qrlib.fit import quantreg
from qrlib.results.bootstrap import load
from qrlib.results.inference import table
from qrlib.star import load_star

__version__ = "0.3.0"
__all__ = ["load", "load_star", "quantreg", "read_table", "table"]

moved.install()
