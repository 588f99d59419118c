"""Cluster-robust inference for quantile regression by the wild gradient bootstrap."""

from qrlib.files import read_table
from qrlib.fit import quantreg
from qrlib.star import load_star
from qrlib.storage import load

__all__ = ["load", "load_star", "quantreg", "read_table"]
