"""Our results in the tables of the optional package maketables."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from qrlib.display.layout import Model
from qrlib.questions.model_info import ModelInfo


class MaketablesModel:
    """maketables' plug-in protocol, by which its `ETable` sets a result beside other packages'."""

    @property
    @abstractmethod
    def _info(self) -> ModelInfo: ...

    @abstractmethod
    def _model(self, alpha: float, method: str | None) -> Model: ...

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """maketables gives a model one column, so several quantiles go down the rows."""
        tidy = self._model(0.05, None).tidy
        names = tidy["term"]
        if len(self._info.quantiles) > 1:
            names = names + tidy["quantile"].map(" (quantile {:g})".format)
        error = tidy["std_error"].where(np.isfinite(tidy["std_error"]) & (tidy["std_error"] > 0))
        columns = {
            "b": tidy["estimate"],
            "se": tidy["std_error"],
            "t": tidy["estimate"] / error,
            "p": tidy["p_value"].where(error.notna()),
            "ci95l": tidy["conf_low"],
            "ci95u": tidy["conf_high"],
        }
        return pd.DataFrame(columns).set_axis(list(names))

    @property
    def __maketables_depvar__(self) -> str:
        return self._info.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(name for name, _ in self._info.fixed_effects) or None

    def __maketables_stat__(self, key: str) -> Any:
        info = self._info
        known = {
            "N": info.nobs,
            "n_clusters": info.n_clusters if info.cluster else None,
            "pseudo_r2": info.pseudo_r2[0] if len(info.pseudo_r2) == 1 else None,
        }
        return self._model(0.05, None).errors if key == "se_type" else known.get(key)
