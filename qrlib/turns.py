"""Threads take turns at the work with frames and figures. They still solve side by side.

pandas and matplotlib swap the process's warning filters for a moment in ordinary steps, such as
`astype`. If two threads overlap there, one restores the other's filter, and it stays for good.
"""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Seconds after which a call goes ahead anyway. The turn may never end: a formula's function can
# wait for another thread, and a forked process inherits the lock without its holder.
PATIENCE = 2.0
SOLVING = {"bootstrap", "residual_bootstrap", "jackknife", "sandwich", "rank_test"}
_TURN = threading.RLock()


def in_turn(function: Function) -> Function:
    """The function, waiting for its turn."""

    @wraps(function)
    def waiting(*arguments: Any, **options: Any) -> Any:
        has_turn = _TURN.acquire(timeout=PATIENCE)
        try:
            return function(*arguments, **options)
        finally:
            if has_turn:
                _TURN.release()

    return cast(Function, waiting)


def in_turns(cls: Function) -> Function:
    """The class, whose public methods and properties wait for their turn unless they solve."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") or name in SOLVING:
            continue
        if isinstance(member, property) and member.fget:
            setattr(cls, name, member.getter(in_turn(member.fget)))
        elif callable(member):
            setattr(cls, name, in_turn(member))
    return cls
