"""What a table or a plot is told of one model, which may be a result or only a frame."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from qrlib.messages import Diagnostic
from qrlib.questions.model_info import ModelInfo


class Model(NamedTuple):
    info: ModelInfo  # of a frame it has only the terms and quantiles, and `nobs` is 0
    # `tidy`'s rows for at least these terms and quantiles. It warns of no others.
    tidy: Callable[[Sequence[str], Sequence[Any]], pd.DataFrame]
    errors: str = ""  # how the standard errors or p-values were made
    alpha: float = 0.05
    method: str = "normal"  # of the intervals and p-values
    diagnostics: Sequence[Diagnostic] = ()
    remark: str = ""  # follows the outcome's name in a plot, as ", bias-corrected"

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    def estimates(self, terms: Sequence[str], quantiles: Sequence[Any]) -> pd.DataFrame:
        """Rows of `tidy`, with `warnings`: the texts of those that concern each."""
        tidy = self.tidy(terms, quantiles)
        at = map(self.info.quantiles.index, tidy["quantile"])
        cells = zip(at, map(self.info.terms.index, tidy["term"]), strict=True)
        texts = [[str(own) for own in self.diagnostics if own.cells[cell]] for cell in cells]
        return tidy.assign(warnings=texts)


def heading(quantile: Any) -> str:
    """A quantile as it is printed and matched, so that 0.1 + 0.2 is 0.3. Text stays as it is."""
    return f"{quantile:g}" if isinstance(quantile, Real) else str(quantile)


def of_frame(name: str, frame: pd.DataFrame, needed: Sequence[str]) -> Model:
    """A frame laid out as `tidy()`, with at least the `needed` columns of numbers.

    Its terms are known by name alone. Without quantiles, as from `difference`, it is one column.
    """
    frame = frame.assign(p_value=frame["p_adjusted"]) if "p_adjusted" in frame else frame
    for column in ("term", *needed):
        if list(frame if column == "term" else frame.select_dtypes("number")).count(column) != 1:
            raise ValueError(f"Model {name} needs a column {column!r} like that of tidy().")
    keys = frame.reindex(columns=["quantile", "term"], fill_value="")
    if keys.empty or keys.isna().any(axis=None) or keys.map(heading).duplicated().any():
        raise ValueError(f"Model {name} needs rows, each with its own 'term' and 'quantile'.")
    numbers = frame.filter({"std_error", *needed}).astype(float)
    tidy = numbers.assign(term=keys["term"].map(str), quantile=keys["quantile"].map(heading))
    terms, quantiles = (tuple(tidy[column].unique()) for column in ("term", "quantile"))
    info = ModelInfo(formula="", outcome="", terms=terms, quantiles=quantiles, nobs=0, n_clusters=0)
    return Model(
        info,
        lambda *_: tidy,
        errors="P-values are adjusted for multiple testing" * ("p_adjusted" in frame),
    )
