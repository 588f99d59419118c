"""Linear restrictions on the quantile process, and their estimates and covariances."""

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qrlib.messages import Diagnostic, located
from qrlib.method import SINGULAR, SingularWeightError
from qrlib.questions.labels import has_labels, places
from qrlib.questions.model_info import ModelInfo
from qrlib.questions.options import term_positions
from qrlib.questions.parse import parse

ROUNDING = 1e-13  # what is left, relative to its parts, of a sum that is really zero

# Text, a pattern, a list of those, R, a tuple (R, r), or a function of tau that gives one.
Hypothesis: TypeAlias = (
    str
    | re.Pattern[str]
    | list[Any]
    | tuple[Any, ...]
    | np.ndarray
    | pd.DataFrame
    | Callable[[float], Any]
)


@dataclass(frozen=True)
class Restrictions:
    """matrix[k] @ (mix[k] @ beta) = value[k] for each k, with beta (quantiles, terms).

    A row of `mix` picks one quantile, or contrasts several.
    """

    info: ModelInfo
    text: str
    quantiles: tuple[float, ...]  # (K,)
    mix: np.ndarray  # (K, fitted quantiles)
    matrix: np.ndarray  # (K, h, terms)
    value: np.ndarray  # (K, h)
    sides: np.ndarray  # (h,)
    names: tuple[str, ...]  # (h,): what a warning calls each

    @property
    def taus(self) -> np.ndarray:
        """The fitted quantiles, which `mix` combines."""
        return np.array(self.info.quantiles)

    def take(self, rows: np.ndarray) -> "Restrictions":
        names = tuple(self.names[j] for j in rows.tolist())
        matrix, value = self.matrix[:, rows], self.value[:, rows]
        return replace(self, matrix=matrix, value=value, sides=self.sides[rows], names=names)

    def cells(self) -> np.ndarray:
        """Which estimates are involved, (quantiles, terms)."""
        return np.asarray((self.mix != 0).T @ self.matrix.any(axis=1))

    def notes(self, diagnostics: Iterable[Diagnostic], jointly: bool = False) -> list[Diagnostic]:
        """Diagnostics about each restriction, or about all `jointly`, in words."""
        whole = textwrap.shorten(self.text, 70, placeholder=" ...")
        names = [whole] if jointly and len(self.names) > 1 else self.names
        # A single contrast, as in a difference, concerns each of its quantiles.
        mixed = [self.taus[np.argsort(-row)][np.sort(-row) != 0] for row in self.mix]
        return located(diagnostics, names, mixed if len(mixed) == 1 else self.quantiles)

    def apply(self, beta: np.ndarray) -> np.ndarray:
        """The left-hand sides: (reps, quantiles, terms) to (reps, K, h)."""
        used = self.matrix.any(axis=(0, 1))
        beta, matrix = beta[:, :, used], self.matrix[:, :, used].transpose(0, 2, 1)

        def reach(sizes: np.ndarray) -> np.ndarray:
            return np.asarray((np.abs(self.mix) @ sizes).transpose(1, 0, 2) @ np.abs(matrix))

        lost = np.isinf(beta)  # a sum with an infinite draw in it is infinite, in its direction
        if lost.any():
            finite = self._sums(np.where(lost, 0.0, beta), matrix)
            far = np.copysign(np.inf, self._sums(np.sign(beta) * lost, matrix))
            return np.where(reach(lost) > 0, far, finite).transpose(1, 0, 2)
        return _cancel(self._sums(beta, matrix), reach(np.abs(beta))).transpose(1, 0, 2)

    def _sums(self, beta: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.asarray((self.mix @ beta).transpose(1, 0, 2) @ matrix)

    def gap(self, params: np.ndarray) -> np.ndarray:
        """Left-hand minus right-hand sides, (K, h)."""
        return _cancel(self.apply(params[None])[0] - self.value, np.abs(self.value))

    def covariance(self, covariance: np.ndarray) -> np.ndarray:
        """The left-hand sides' (K, h, h) covariances, from the one across terms and quantiles."""
        blocks = []
        for (rows, part), variances in zip(
            self._parts(covariance), self.variances(covariance), strict=True
        ):
            block = rows @ np.nan_to_num(part) @ rows.T
            block[variances == 0] = block[:, variances == 0] = 0.0
            np.fill_diagonal(block, variances)
            blocks.append(block)
        return np.array(blocks)

    def variances(self, covariance: np.ndarray) -> np.ndarray:
        """The (K, h) diagonals of `covariance`; NaN where the jackknife leaves a term unknown."""
        diagonals = []
        for rows, part in self._parts(covariance):
            unknown = rows[:, np.isnan(part.diagonal())].any(axis=1)
            part = np.nan_to_num(part)
            variances = ((rows @ part) * rows).sum(axis=1)
            size = np.abs(rows) @ np.sqrt(part.diagonal())
            variances[variances <= SINGULAR * size**2] = 0.0
            diagonals.append(np.where(unknown, np.nan, variances))
        return np.array(diagonals)

    def _parts(self, covariance: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each k, the multiples of the estimates that it uses, and their covariance."""
        for mix, matrix in zip(self.mix, self.matrix, strict=True):
            at, used = np.flatnonzero(mix), np.flatnonzero(matrix.any(axis=0))
            rows = np.kron(mix[at], matrix[:, used])
            yield rows, covariance[np.ix_(at, used, at, used)].reshape((rows.shape[1],) * 2)

    @contextmanager
    def naming_singularity(self, source: str) -> Iterator[None]:
        """Restate a singular weight matrix in the user's terms."""
        try:
            yield
        except SingularWeightError as error:
            matrix = self.matrix[error.quantile]
            used = matrix.any(axis=0) if error.row is None else matrix[error.row]
            names = ", ".join(repr(self.info.terms[j]) for j in np.flatnonzero(used))
            cause = (
                f"the estimates of {names} do not vary independently, as with too few clusters "
                "or draws for so many restrictions. Test fewer at once"
                if error.row is None
                else f"the restriction on {names} has a zero or undefined standard error. Leave "
                "out that term or quantile"
            )
            raise ValueError(
                f"The {source} weight matrix is singular at quantile "
                f"{self.quantiles[error.quantile]:g}: {cause}, or use a bootstrap test or band "
                "with weight='identity'."
            ) from None


def _cancel(values: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Zero the sums in which parts of total `size` cancel up to rounding."""
    return np.where(np.abs(values) <= ROUNDING * size, 0.0, values)


def of_rows(
    info: ModelInfo, rows: np.ndarray, at: Sequence[int], names: Iterable[Any], value: Any = 0.0
) -> Restrictions:
    """rows @ beta = value: at the quantile positions `at`."""
    mix = np.eye(len(info.quantiles))[list(at)]
    matrix = np.broadcast_to(rows, (len(at), *rows.shape))
    taus, values = tuple(info.quantiles[q] for q in at), np.broadcast_to(value, matrix.shape[:2])
    return Restrictions(info, "", taus, mix, matrix, values, np.zeros(len(rows)), tuple(names))


def of_terms(info: ModelInfo, terms: Sequence[int], at: Sequence[int]) -> Restrictions:
    """Each of the terms is zero."""
    null = of_rows(info, np.eye(len(info.terms))[list(terms)], at, (info.terms[j] for j in terms))
    return replace(null, text=", ".join(f"{name} = 0" for name in null.names))


def of_constancy(info: ModelInfo, terms: Sequence[int], at: Sequence[int]) -> Restrictions:
    """Each of the terms equals its mean across the quantiles."""
    null = of_terms(info, terms, at)
    text = ", ".join(null.names) + ": the same at every quantile"
    return replace(null, text=text, mix=null.mix - null.mix.mean(axis=0))


def of_difference(info: ModelInfo, terms: Sequence[int], first: int, second: int) -> Restrictions:
    """Each of the terms at one quantile less the same at another."""
    null = of_terms(info, terms, [first])
    return replace(null, mix=null.mix - np.eye(len(info.quantiles))[second])


def _as_texts(info: ModelInfo, given: Any) -> list[str] | None:
    """Text, a pattern or a list of those as texts, with one for each term that a pattern finds."""
    parts = given if isinstance(given, list | tuple) else [given]
    if not (parts and all(isinstance(part, str | re.Pattern) for part in parts)):
        return None
    patterns = [part for part in parts if not isinstance(part, str)]
    found = [info.terms[j] for j in term_positions(info, patterns)] if patterns else []
    texts = [part for part in parts if isinstance(part, str)]
    return texts + [
        name if name[0].isalpha() else f"`{name}`" for name in found if name not in texts
    ]


def of_combinations(info: ModelInfo, given: Any, at: Sequence[int]) -> Restrictions:
    """Linear combinations, which may depend on each other."""
    if texts := _as_texts(info, given):
        matrices, values, sides = zip(*(parse(text, info) for text in texts), strict=True)
        if np.concatenate(sides).any():
            raise ValueError("A combination is an expression such as 'a - b', with no >= or <=.")
        names: list[Any] = []
        matrix, value = np.vstack(matrices), np.concatenate(values)
        for text, rows, constants in zip(texts, matrices, values, strict=True):
            names += [text] if len(rows) == 1 else map(partial(_spell, info), rows, -constants)
    else:
        matrix, value = _matrix(info, given), np.zeros(1)
        labelled = isinstance(given, pd.DataFrame)
        names = list(given.index) if labelled else [_spell(info, row, 0.0) for row in matrix]
    if not (np.isfinite(matrix).all() and np.isfinite(value).all()):
        raise ValueError("A combination has a missing or infinite value.")
    if not matrix.any(axis=1).all():
        raise ValueError(f"Combination {matrix.any(axis=1).argmin() + 1} involves no term.")
    return of_rows(info, matrix, at, names, value)


def _spell(info: ModelInfo, row: np.ndarray, constant: float) -> str:
    parts = [
        term if multiple == 1 else f"-{term}" if multiple == -1 else f"{multiple:g} * {term}"
        for term, multiple in zip(info.terms, row, strict=True)
        if multiple
    ]
    parts += [f"{constant:g}"] if constant else []
    return " + ".join(parts).replace(" + -", " - ")


def of_hypothesis(info: ModelInfo, hypothesis: Hypothesis, at: list[int]) -> Restrictions:
    """A user's hypothesis at the quantile positions `at`."""
    if texts := _as_texts(info, hypothesis):
        hypothesis = ", ".join(texts)
    taus = tuple(info.quantiles[q] for q in at)
    if isinstance(hypothesis, str):
        text, parts = hypothesis, [_read(info, hypothesis, taus[0])] * len(taus)
    else:
        text, parts = "R(tau) beta(tau) = r(tau)", [_read(info, hypothesis, tau) for tau in taus]
    matrices, values, sides = zip(*parts, strict=True)
    if any(not np.array_equal(side, sides[0]) for side in sides):
        raise ValueError(
            "The hypothesis must have the same number and kind of restrictions at every quantile."
        )
    if sides[0].any() and not isinstance(hypothesis, str):
        text = "inequalities on R(tau) beta(tau) - r(tau)"
    mix = np.eye(len(info.quantiles))[at]
    names = tuple(_spell(info, row, 0.0) for row in matrices[0])
    return Restrictions(
        info, text, taus, mix, np.array(matrices), np.array(values), sides[0], names
    )


def _read(info: ModelInfo, given: Any, tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R, r and the sides at one quantile."""
    given = given(tau) if callable(given) else given
    if texts := _as_texts(info, given):
        matrix, value, sides = parse(", ".join(texts), info)
    else:
        paired = isinstance(given, tuple) and len(given) == 2 and not np.isscalar(given[0])
        left, right = given if paired else (given, 0.0)
        left, right = (side(tau) if callable(side) else side for side in (left, right))
        matrix = _matrix(info, left)
        if isinstance(right, pd.Series | pd.DataFrame):
            right = right.iloc[places(right.index, _row_names(info, left, matrix, right), "r")]
        value = _numbers("r", right).ravel()
        if value.size not in (1, len(matrix)):
            raise ValueError(f"The hypothesis has {len(matrix)} rows in R but {value.size} in r.")
        value, sides = np.broadcast_to(value, len(matrix)), np.zeros(len(matrix))
    if not (np.isfinite(matrix).all() and np.isfinite(value).all()):
        raise ValueError(f"The hypothesis has a missing or infinite value at quantile {tau:g}.")
    if not matrix.any(axis=1).all():
        raise ValueError(
            f"Restriction {matrix.any(axis=1).argmin() + 1} of the hypothesis involves no term at "
            f"quantile {tau:g}. A term whose name is a number goes in backticks."
        )
    if not _independent(matrix[sides == 0]):
        raise ValueError(
            f"The hypothesis is singular at quantile {tau:g}: one restriction repeats, follows "
            "from or contradicts the others. Remove it."
        )
    return matrix, value, sides


def _independent(rows: np.ndarray) -> bool:
    """Whether the rows have full rank, in any units."""
    if len(rows) < 2:
        return True
    rows = rows[:, rows.any(axis=0)]
    rows = rows / np.abs(rows).max(axis=0)
    return bool(np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1)[:, None]) == len(rows))


def _matrix(info: ModelInfo, given: Any) -> np.ndarray:
    """R with a column for each term. A labelled one is matched by name."""
    if isinstance(given, list | tuple) and any(isinstance(row, pd.Series) for row in given):
        return np.vstack([_matrix(info, row) for row in given])
    matrix = np.atleast_2d(_numbers("R", given))
    names = given.index if isinstance(given, pd.Series) else getattr(given, "columns", None)
    if names is not None and has_labels(names):
        if len(columns := term_positions(info, list(names))) != len(names):
            raise ValueError("A labelled matrix names single terms, not a whole factor or spline.")
        matrix = matrix @ np.eye(len(info.terms))[columns]
    if matrix.ndim != 2 or matrix.shape[1] != len(info.terms) or not len(matrix):
        raise ValueError(
            f"The hypothesis matrix R needs a row for each restriction and {len(info.terms)} "
            f"columns, one for each of {', '.join(info.terms)}; its shape is {matrix.shape}."
        )
    return matrix


def _row_names(info: ModelInfo, given: Any, matrix: np.ndarray, right: Any) -> pd.Index:
    """What r's labels must be: R's own, or else R's rows spelt out, as in "x" or "x - z"."""
    rows = pd.DataFrame(given if isinstance(given, pd.DataFrame) else matrix).index
    if has_labels(rows) or right.index.isin(rows).all():
        return rows
    return pd.Index([_spell(info, row, 0.0) for row in matrix])


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} in the hypothesis is not an array of numbers. A hypothesis is text, a matrix "
            "R, a tuple (R, r), or a function of tau that returns one of these."
        ) from None
