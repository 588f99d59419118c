"""Read a researcher's data file, as people and their programs save it."""

from qrlib.files.read import read_table

__all__ = ["read_table"]
