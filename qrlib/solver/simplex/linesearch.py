"""How far to follow an edge.

The objective is piecewise linear along it. Each row that the edge crosses is a *kink*, which
raises the slope by the rate at which that row's residual moves. The step ends at the kink where
these gains have used up the descent: a weighted quantile of the crossing times.
"""

import math

import numpy as np

from qrlib.solver.simplex.forest import top_down
from qrlib.solver.simplex.jit import ONE, lowest_bit, routine, step, vectorised
from qrlib.solver.simplex.matrix import add_layers, dense_product, fence_products, row_product
from qrlib.solver.simplex.state import OPEN, Rows, Scratch, State

WORD = 64  # rows are tested a word at a time, without branches, into the bits of one integer
FEW_KINKS = np.uint64(20)
BITS = ONE << np.arange(WORD, dtype=np.uint64)


@step
def bit(i: int, condition: bool) -> np.uint64:
    return np.uint64(BITS[i] & np.uint64(-np.int64(condition)))


@routine
def measure_rates(state: State, rows: Rows, m: int) -> None:
    """How fast each row's fitted value rises along an edge, the keys staying on the plane.

    The scratch vector has the edge at the places of the inverse, and gets the other levels' speeds.
    """
    basis, table, edge = state.basis, rows.table, state.scratch.vector
    rate, speed = state.scratch.rate[:m], edge[state.layout.shared :]
    dense_product(table.dense, edge, 0, rate)
    add_layers(table.column, table.value, edge, 0, rate)
    if len(table.level) == 0:
        return
    for level in state.scratch.listed[: top_down(state, rows)]:
        key = basis.keys.row[level]
        if 0 <= key < len(state.y):
            above = basis.link[level] * speed[np.uint64(basis.parent[level])]
            speed[level] = -(rate[rows.place[np.uint64(key)]] + above) / basis.entry[level]
        elif key != OPEN:
            speed[level] = 0.0
            if key > 0:
                speed[level] = -row_product(state, key, edge)[0] / basis.entry[level]
    add_layers(table.level, table.entry, speed, 0, rate)


@vectorised
def kinks_before(
    scratch: Scratch, rows: Rows, m: int, horizon: float, least_rate: float
) -> tuple[int, float]:
    """List the kinks up to a time; return their number and their total gain."""
    score, resid, rate = rows.score, rows.resid, scratch.rate
    kink_row, kink_time, kink_gain = scratch.kink_row, scratch.kink_time, scratch.kink_gain
    listed = np.uint64(0)
    for first in range(0, m, WORD):
        s, r, z = score[first:], resid[first:], rate[first:]
        crossed = np.uint64(0)
        for i in range(min(WORD, m - first)):
            crossed |= bit(i, s[i] * (r[i] - horizon * z[i]) < 0.0)
        while crossed:
            kink_row[listed] = np.uint64(first) + lowest_bit(crossed)
            crossed, listed = crossed & (crossed - ONE), listed + ONE
    count, total = np.uint64(0), 0.0
    for at in range(listed):
        row = kink_row[at]
        gain = abs(rate[row])
        is_kink = (score[row] * rate[row] > 0.0) & (gain > least_rate)
        kink_row[count], kink_time[count], kink_gain[count] = row, resid[row] / rate[row], gain
        count, total = count + np.uint64(is_kink), total + gain * is_kink
    return int(np.int64(count)), total


@step
def enough_kinks(
    state: State, rows: Rows, m: int, size: float, need: float, least_rate: float
) -> tuple[int, float]:
    """List the first kinks, with a total gain of `need` if there is that much; return their
    number and the time up to which the list is whole.

    The gain up to time t is about t x the edge's squared length x the density of residuals.
    """
    density = state.basis.density
    horizon = (1.3 * need + 2.5 * math.sqrt(size / len(state.y))) / (density[0] * size)
    for attempt in range(4):
        count, total = kinks_before(state.scratch, rows, m, horizon, least_rate)
        if total >= need:
            if attempt < 3:
                density[0] = math.sqrt(density[0] * total / (horizon * size))
            else:
                density[0] *= 0.01
            break
        horizon = horizon * 4.0 if attempt < 2 else 1e100
    return count, horizon


@step
def needs_fences(state: State, rows: Rows, entering: int) -> bool:
    """Whether the step to a row is so long that only an exact pivot may take it.

    With two factors, a fence ties several levels together, so their effects cannot go far alone.
    """
    if rows.table.seconds == 0 or len(state.fences.limit) == 0 or entering >= len(state.y):
        return False
    return bool(abs(rows.resid[entering]) > state.layout.far[rows.source[entering]])


@step
def add_fence_kink(state: State, k: int, rate: float, count: int) -> None:
    scratch, fences = state.scratch, state.fences
    scratch.kink_row[count] = len(state.y) + k
    scratch.kink_time[count] = fences.slack[k] / rate
    scratch.kink_gain[count] = fences.slope * abs(rate)


@step
def add_fence_kinks(state: State, count: int, horizon: float, least: float) -> int:
    """Append the fences that the edge crosses up to a time; return the new number of kinks."""
    scratch, fences = state.scratch, state.fences
    fence_products(state, scratch.vector, fences.rate)
    for k in range(len(fences.rate)):
        rate = fences.rate[k]
        if fences.side[k] * rate > least and fences.slack[k] / rate <= horizon:
            add_fence_kink(state, k, rate, count)
            count += 1
    return count


@routine
def weighted_select(
    row: np.ndarray, time: np.ndarray, gain: np.ndarray, count: int, need: float
) -> int:
    """The place of the kink at which the gains, in order of time, reach `need`; else `count`.

    This is quickselect without branches, and for the last few a selection sort that stops early.
    The earlier kinks end up before that place.
    """
    low, high = np.uint64(0), np.uint64(count)
    while high - low > FEW_KINKS:
        middle, last = (low + high) >> ONE, high - ONE
        split_row, split_time, split_gain = row[middle], time[middle], gain[middle]
        row[middle], time[middle], gain[middle] = row[last], time[last], gain[last]
        place, earlier = low, 0.0
        for i in range(low, last):
            r, t, g = row[i], time[i], gain[i]
            row[i], time[i], gain[i] = row[place], time[place], gain[place]
            row[place], time[place], gain[place] = r, t, g
            earlier += g * (t < split_time)
            place += np.uint64(t < split_time)
        row[last], time[last], gain[last] = row[place], time[place], gain[place]
        row[place], time[place], gain[place] = split_row, split_time, split_gain
        if earlier >= need:
            high = place
        elif earlier + split_gain >= need:
            return int(np.int64(place))
        else:
            low, need = place + ONE, need - (earlier + split_gain)
    for at in range(low, high):
        first, least = at, time[at]
        for other in range(np.uint64(at) + ONE, high):
            t = time[other]
            first, least = other if t < least else first, t if t < least else least
        r, g = row[first], gain[first]
        row[first], time[first], gain[first] = row[at], time[at], gain[at]
        row[at], time[at], gain[at] = r, least, g
        need -= g
        if need <= 0.0:
            return int(np.int64(at))
    return int(np.int64(high))
