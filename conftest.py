"""Make every run of pytest compare the notebooks' output strictly, in this environment."""

import pytest


def pytest_configure(config: pytest.Config) -> None:
    config.option.nbval = True
    config.option.nbval_current_env = True
    # On a new machine, the font cache and the compiling would be announced inside a notebook.
    import matplotlib.font_manager  # noqa: F401

    from qrlib.solver.estimate import compile_solver

    compile_solver()
