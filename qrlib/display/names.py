"""The names to print: a user's label for a variable carries into its levels and interactions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qrlib.messages import listing
from qrlib.questions.model_info import ModelInfo, Part
from qrlib.questions.options import check_option, named_terms
from qrlib.questions.terms import terms_of, variables, variables_named

TIMES = " \N{MULTIPLICATION SIGN} "
POWERS = {"2": "²", "3": "³"}
WORD = r"(?<![\w.'\"]){}(?![\w(]|=[^=])"  # a variable in an expression, not a function or option


def identity(parts: Sequence[Part]) -> tuple[Any, ...]:
    """A key that all spellings of a term share. The dummy C(d)[T.1] of a 0/1 variable is d."""
    binary = (("1", ("0",)), ("True", ("False",)))
    keys = ((p.variable, None if (p.level, p.omitted) in binary else p.level) for p in parts)
    return tuple(sorted(keys, key=str))


class Names:
    """Labels, checked against some models. What has no label keeps the formula's spelling."""

    def __init__(self, infos: Sequence[ModelInfo], labels: Mapping[Any, str] | None) -> None:
        labels = {} if labels is None else labels
        is_text = isinstance(labels, Mapping) and all(map(np.isscalar, labels.values()))
        check_option("labels", labels, is_text, 'a dict such as {"x": "Age"}')
        self._terms: dict[tuple[Any, ...], str] = {}  # by `identity`
        self._variables: dict[tuple[str, ...], str] = {}  # by `variables`
        parts = [info.parts(dropped=True) for info in infos]
        known = {variables(own) for each in parts for own in each.values()}
        for info in infos:
            others = [info.outcome, info.weights, *dict(info.clusterings())]
            known |= {*info.absorbed(), *(variables_named(name) for name in others if name)}
        expressions = sorted({name for names in known for name in names})
        for key, label in labels.items():
            found = {
                identity(own[term]): _substituted(key, str(label), term)
                for info, own in zip(infos, parts, strict=True)
                for term in named_terms(info, key)
                if term == key or not isinstance(key, str)
            }
            self._terms |= found
            if isinstance(key, str):
                names = (key,) if key in expressions else variables_named(key)
                inside = re.compile(WORD.format(re.escape(names[0]))).search
                is_inside = len(names) == 1 and any(map(inside, expressions))
                if names in known or is_inside or any(terms_of(info, key) for info in infos):
                    self._variables[names] = str(label)
                    continue
            if not found:
                raise ValueError(
                    f"labels names {key!r}, which is no term or variable of the model. The "
                    f"variables are {listing(expressions, 20)}."
                )
        self._single = {key[0]: label for key, label in self._variables.items() if len(key) == 1}

    def term(self, name: str, parts: Sequence[Part]) -> str:
        """The label of a term, or of its variables with its levels, or else its `name`."""
        if identity(parts) in self._terms:
            return self._terms[identity(parts)]
        if len(parts) > 1 and variables(parts) in self._variables:
            levels = ", ".join(part.level for part in parts if part.level is not None)
            return self._variables[variables(parts)] + (levels and f": {levels}")
        labelled = self.product(parts)
        unlabelled = Names((), None).product(parts)
        return name if labelled == unlabelled else labelled

    def product(self, parts: Sequence[Part]) -> str:
        """As "Region: North x Age"."""
        return TIMES.join(
            self._terms.get(identity([part]))
            or self.variable(part.variable) + ("" if part.level is None else f": {part.level}")
            for part in parts
        )

    def variable(self, name: str) -> str:
        """The label of a column, or an expression with the labels of the columns in it."""
        if name in self._single or not self._single:
            return self._single.get(name, name)
        words = "|".join(map(re.escape, sorted(self._single, key=len, reverse=True)))
        return re.sub(
            WORD.format(f"({words})") + r"(?: \*\* ([23])(?![\d.]))?",
            lambda match: self._single[match[1]] + POWERS.get(match[2], ""),
            name,
        )

    def spelled(self, name: str, names: Sequence[str] = ()) -> str:
        """The label of an outcome, fixed effect or cluster, whose variables may be given."""
        names = names or ((name,) if name in self._single else variables_named(name))
        return self.term(name, [Part(own) for own in names])


def _substituted(key: Any, label: str, term: str) -> str:
    """A pattern's label replaces what it finds in the term's name, as `re.sub` does."""
    try:
        return str(key.sub(label, term)) if isinstance(key, re.Pattern) else label
    except re.error as error:
        raise ValueError(f"labels cannot put {label!r} for {key!r}: {error}.") from None
