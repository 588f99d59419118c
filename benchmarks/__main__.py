"""Print the tables of docs/performance.md: python -m benchmarks [draws fits cores scale other]."""

import sys

from benchmarks.timing import Timing, measure, python, r, ratio

REPEATS = 5


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def draws() -> None:
    header("one draw, one core", "R dense", "R sparse", "qrlib", "faster R / qrlib")
    # The design, qrlib's draws, and R's dense and sparse draws (0: too large to hold densely).
    for design, reps, dense, sparse in [
        ("Monte Carlo", 1999, 1999, 199),
        ("STAR", 499, 3, 20),
        ("100,000 x 20", 99, 1, 1),
        ("1,000 levels", 19, 0, 2),
        ("1,000 and 20 levels", 9, 0, 2),
    ]:
        peers = [
            r(design, path, REPEATS, count, limit=25) if count else Timing(path, excuse="not run")
            for path, count in (("dense", dense), ("sparse", sparse))
        ]
        ours = python("qrlib", "draws", design, REPEATS, reps, 1).per(reps)
        row(design, *peers, ours, ratio(min(peers, key=lambda peer: peer.median), ours))


def fits() -> None:
    designs = ("STAR", "100,000 x 20")
    header("one fit, one core", *(cell for design in designs for cell in (design, "/ qrlib")))
    ours = [python("qrlib", "fit", design, 9, "simplex") for design in designs]

    def show(timings: list[Timing]) -> None:
        pairs = zip(timings, ours, strict=True)
        row(timings[0].name, *(cell for peer, own in pairs for cell in (peer, ratio(peer, own))))

    show(ours)
    for method in ("br", "fn", "pfn", "sfn"):
        show([r(design, method, REPEATS, limit=20) for design in designs])
    for package in ("pyfixest fn", "pyfixest pfn", "statsmodels", "cvxpy"):
        show([python(package, "fit", design, 3, package, limit=40) for design in designs])


def cores() -> None:
    header("the bootstrap", "one core", "two cores", "gain")
    for design, reps in [("Monte Carlo", 49999), ("STAR", 999), ("100,000 x 20", 199)]:
        one, two = (python("qrlib", "draws", design, 3, reps, n_jobs) for n_jobs in (1, 2))
        row(f"{design}, {reps:,} draws", one, two, ratio(one, two))


def scale() -> None:
    header("fit and bootstrap, all cores", "time", "peak memory")
    runs = {}
    for design, reps in [
        ("100,000 x 20", 999),
        ("1,000,000 x 20", 999),
        ("1,000,000 x 20, no clusters", 199),
        ("1,000 levels", 199),
    ]:
        run = runs[design] = python("qrlib", "whole", design, 1, reps)
        row(f"{design}, {reps} draws", f"{run.median:.1f} s", f"{run.gigabytes:.2f} GB")
    small, large = runs["100,000 x 20"], runs["1,000,000 x 20"]
    row("ten times the rows", ratio(large, small), f"{large.gigabytes / small.gigabytes:.1f} x")


def _import_time(modules: str) -> Timing:
    code = f"import time; t = time.perf_counter(); import {modules}; print(time.perf_counter() - t)"
    runs = [measure(modules, [sys.executable, "-c", code]) for _ in range(7)]
    return Timing(modules, [run.median for run in runs])


def other() -> None:
    header("", "time", "baseline", "ratio")
    ours, base = _import_time("qrlib"), _import_time("pandas, numba")
    row("import qrlib, against pandas and numba", ours, base, ratio(ours, base))
    for design, reps in [("Monte Carlo", 9999), ("STAR", 499)]:
        ours, base = (python("qrlib", "tail", design, 3, reps, b).per(reps) for b in (True, False))
        row(f"a bounded draw at .05, against the default: {design}", ours, base, ratio(ours, base))


TABLES = {table.__name__: table for table in (draws, fits, cores, scale, other)}

if __name__ == "__main__":
    names = sys.argv[1:] or list(TABLES)
    if unknown := set(names) - set(TABLES):
        sys.exit(f"No table named {', '.join(sorted(unknown))}. Choose from {', '.join(TABLES)}.")
    print("Medians of the repeats, with their range.")
    for name in names:
        TABLES[name]()
