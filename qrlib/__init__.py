"""Cluster-robust inference for quantile regression by the wild gradient bootstrap.

The method is one file, and the rest are layers around it. Each imports only those above it here;
docs/architecture.md has the map.

    method        Hagemann's paper, in cvxpy
    solver/       the same programs, fast
    comparisons/  other people's methods
    corrections/  our own
    design/       a frame and a formula to arrays
    questions/    a model's names, and a user's words as linear restrictions
    display/      text, tables and plots
    results/      what a user holds: its answers and its warnings
    fit           `quantreg`: the front door
    files/        a file to a frame
    analysis      the steps of the one-command analysis
    study/        the replication

Beside them:

    messages   the one type of warning, and how messages name things
    turns      threads take turns where pandas is not safe for them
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

__version__ = "0.4.0"
__all__ = ["load", "load_star", "quantreg", "read_table", "table"]

moved.install()
