"""A guard for notebooks that papermill runs.

papermill only warns of a parameter that the notebook does not have, and then runs with the
default. The cell after the one tagged ``parameters`` makes that an error::

    from qrlib.notebook import check_parameters

    check_parameters()
"""

import ast
import difflib
from typing import Any

PAPERMILL_HEADER = "# Parameters\n"  # the first line of the cell that papermill injects
PAPERMILL_OWN = {"PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH"}


def check_parameters() -> None:
    """Raise ValueError if papermill passed a parameter that is unknown or of the wrong kind.

    papermill reads ``-p flag false`` and YAML's ``1e-6`` as text, so text is refused where the
    default is a truth value, a number or a list.
    """
    from IPython import get_ipython

    shell = get_ipython()
    cells = shell.user_ns["In"][1:-1] if shell else []
    if len(cells) < 2 or not cells[-1].startswith(PAPERMILL_HEADER):
        return  # run by hand, or with the defaults
    defaults, given = _assignments(cells[-2]), _assignments(cells[-1])
    for name, value in given.items():
        if name in defaults:
            _check_kind(name, value, defaults[name])
        elif name not in PAPERMILL_OWN:
            close = difflib.get_close_matches(name, defaults, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"Unknown parameter {name!r}.{hint} This notebook takes: {', '.join(defaults)}."
            )


def _assignments(cell: str) -> dict[str, Any]:
    """The names that a cell assigns, with their values where those are literals."""
    values: dict[str, Any] = {}
    for node in ast.parse(cell).body:
        if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
            continue
        try:
            value = ast.literal_eval(node.value)
        except ValueError:
            value = ...
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        values |= {target.id: value for target in targets if isinstance(target, ast.Name)}
    return values


def _check_kind(name: str, value: Any, default: Any) -> None:
    if not isinstance(value, str):
        return
    if isinstance(default, bool):
        expected = "True or False"
    elif isinstance(default, int | float):
        expected = "a number"
    elif isinstance(default, list):
        expected = f'a list, as in -y "{name}: {default}"'
    elif default is None and value in ("none", "null"):
        expected = "None, with a capital letter, for no value"
    else:
        return
    raise ValueError(f"Parameter {name!r} arrived as the text {value!r}; give {expected}.")
