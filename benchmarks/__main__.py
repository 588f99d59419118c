"""Print the tables of docs/performance.md: python -m benchmarks [draws fits cores scale other]."""

import sys
from functools import partial

from benchmarks.timing import Timing, in_turns, measure, python, r, ratio

REPEATS = 3  # in each process


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def draws() -> None:
    header("one draw, one core", "R dense", "R sparse", "qrlib", "faster R / qrlib")
    # The design, rounds, qrlib's draws, and R's dense and sparse draws (0: too large for dense).
    for design, rounds, reps, dense, sparse in [
        ("Monte Carlo", 5, 1999, 1999, 49),
        ("STAR", 3, 499, 2, 20),
        ("100,000 x 20", 2, 99, 1, 1),
        ("1,000 levels", 1, 19, 0, 2),
        ("1,000 and 20 levels", 1, 9, 0, 2),
    ]:
        *peers, total = in_turns(
            rounds,
            partial(r, design, "dense", REPEATS, dense, limit=40),
            partial(r, design, "sparse", REPEATS, sparse, limit=40),
            partial(python, "qrlib", "draws", design, REPEATS, reps, 1),
        )
        ours = total.per(reps)
        row(design, *peers, ours, ratio(min(peers, key=lambda peer: peer.median), ours))


def _fits(design: str) -> list[Timing]:
    methods = ("br", "fn", "pfn", "sfn")
    packages = ("pyfixest fn", "pyfixest pfn", "statsmodels", "cvxpy")
    return [
        python("qrlib", "fit", design, 3 * REPEATS, "simplex"),
        *(r(design, method, REPEATS, limit=20) for method in methods),
        *(python(package, "fit", design, REPEATS, package, limit=40) for package in packages),
    ]


def fits() -> None:
    designs = ("STAR", "100,000 x 20")
    header("one fit, one core", *(cell for design in designs for cell in (design, "/ qrlib")))
    columns = [_fits(design) for design in designs]
    for timings in zip(*columns, strict=True):
        pairs = zip(timings, columns, strict=True)
        row(timings[0].name, *(cell for t, column in pairs for cell in (t, ratio(t, column[0]))))


def cores() -> None:
    header("the bootstrap", "one core", "two cores", "gain")
    for design, reps in [("Monte Carlo", 49999), ("STAR", 999), ("100,000 x 20", 199)]:
        jobs = (partial(python, "qrlib", "draws", design, REPEATS, reps, n) for n in (1, 2))
        one, two = in_turns(3, *jobs)
        row(f"{design}, {reps:,} draws", one, two, ratio(one, two))


def scale() -> None:
    header("fit and bootstrap, all cores", "time", "peak memory")
    sizes = {
        "100,000 x 20": 999,
        "1,000,000 x 20": 999,
        "1,000,000 x 20, no clusters": 199,
        "1,000 levels": 199,
    }
    jobs = (partial(python, "qrlib", "whole", design, 1, reps) for design, reps in sizes.items())
    runs = small, large, *_ = in_turns(2, *jobs)
    for (design, reps), run in zip(sizes.items(), runs, strict=True):
        row(f"{design}, {reps} draws", run, f"{run.gigabytes:.2f} GB")
    if small.seconds and large.seconds:
        row("ten times the rows", ratio(large, small), f"{large.gigabytes / small.gigabytes:.1f} x")


def _import_time(modules: str) -> Timing:
    code = f"import time; t = time.perf_counter(); import {modules}; print(time.perf_counter() - t)"
    return measure(modules, [sys.executable, "-c", code])


def other() -> None:
    header("one core", "time", "baseline", "ratio")
    ours, base = in_turns(9, *(partial(_import_time, m) for m in ("qrlib", "pandas, numba")))
    row("import qrlib, against pandas and numba", ours, base, ratio(ours, base))
    for design, reps in [("Monte Carlo", 9999), ("STAR", 499)]:
        jobs = (partial(python, "qrlib", "tail", design, REPEATS, reps, b) for b in (True, False))
        ours, base = (total.per(reps) for total in in_turns(2, *jobs))
        row(f"a bounded draw at .05, against the default: {design}", ours, base, ratio(ours, base))


TABLES = {table.__name__: table for table in (draws, fits, cores, scale, other)}

if __name__ == "__main__":
    names = sys.argv[1:] or list(TABLES)
    if unknown := set(names) - set(TABLES):
        sys.exit(f"No table named {', '.join(sorted(unknown))}. Choose from {', '.join(TABLES)}.")
    print("Medians of the repeats, with their range.")
    for name in names:
        TABLES[name]()
