"""A table's notes are for a paper's reader, and concern only what it shows."""

import ast
import importlib
import re
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from inference_data import panel, treated

import qrlib
from qrlib.display.layout import TableOptions, regression_table
from qrlib.display.notes import printed
from qrlib.results import diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# The rules about a test, an interval or a combination, which never mark an estimate.
NOT_OF_ESTIMATES = "A joint test|An interval has no width|There is a zero|This result was saved"


@pytest.fixture(scope="module")
def models():
    data = panel(0, 40, 4).assign(g=lambda d: d.g + 7700, d=lambda d: (d.g < 7704) * 1.0)
    data.loc[[1, 2, 3, 9], "y"] = np.nan  # which leaves a unit with one row
    fits = (
        qrlib.quantreg(formula, data, quantile=[0.1, 0.5, 0.9], cluster="g")
        for formula in ("y ~ x + d", "y ~ x + d | t", "y ~ x | g + t")
    )
    return [fit.bootstrap(39, rng=0, n_jobs=1) for fit in fits]


def test_notes_are_short_and_say_each_thing_once(models):
    note = repr(qrlib.table(models, stars=True)).splitlines()[-1]
    assert len(note) < 700 and not re.search(r"7700|=|Use |consider", note)
    sentences = re.sub(r"†\d+ ", "", note + " ").split(". ")
    assert len(set(sentences)) == len(sentences)
    assert all(text in note for text in ("missing", "Few clusters", "Stars follow bootstrap"))
    assert "7700" in models[2].summary() and "small_sample=True" in models[0].summary()


def test_notes_and_daggers_can_be_left_out_of_every_format(models):
    def texts(**options):
        table = qrlib.table(models, **options)
        return repr(table), table.to_csv(), table.to_html(), table.to_latex()

    for notes in (True, False):
        for daggers in (True, False):
            for text in texts(notes=notes, warnings=daggers):
                assert ("Outcome" in text) == ("parentheses" in text) == notes
                assert ("Few clusters" in text) == bool(re.search(r"†|8224|\\dag", text)) == daggers


def causes(node, constants):
    """The causes in a rule's source, with "one" for whatever they fill in but a constant."""
    if isinstance(node, ast.Constant | ast.JoinedStr):
        yield "".join(
            str(part.value)
            if isinstance(part, ast.Constant)
            else constants.get(ast.unparse(part.value), "one")
            for part in getattr(node, "values", [node])
        )
    elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Diagnostic":
        yield from filter(None, causes(node.args[1], constants))
    else:  # one that is written apart from its Diagnostic
        for child in ast.iter_child_nodes(node):
            is_text = isinstance(child, ast.Constant | ast.JoinedStr)
            yield from (own for own in causes(child, constants) if not is_text or "WHERE" in own)


def test_every_rule_has_its_own_sentence():
    texts = []
    for path in Path(diagnostics.__file__).parent.glob("[a-z]*.py"):
        names = vars(importlib.import_module(f"{diagnostics.__name__}.{path.stem}"))
        constants = {name: text for name, text in names.items() if isinstance(text, str)}
        texts += causes(ast.parse(path.read_bytes()), constants)
    assert len(texts) > 30 and any("own lag" in text for text in texts)
    general = [text for text in texts if printed(text) == printed("Something new.")]
    assert [text for text in general if not re.match(NOT_OF_ESTIMATES, text)] == []


def test_a_warning_that_an_old_file_kept_as_a_remark_is_printed(models):
    fit = qrlib.quantreg("y ~ d", treated(0, 1, 30), cluster="g")
    model = models[0]._model(0.05, None)
    info = replace(model.info, notes=(str(fit._info.diagnostics[0]),))
    table = regression_table({"": model._replace(info=info, diagnostics=())}, TableOptions())
    assert "rests on one cluster" in repr(table)


def test_the_terms_not_shown_get_no_warning():
    data = treated(0, 1, 30).assign(k=lambda d: d.index % 3)
    fit = qrlib.quantreg("y ~ d + z + C(k)", data, cluster="g")
    boot = fit.bootstrap(99, rng=0, n_jobs=1, small_sample=True)
    with pytest.warns(UserWarning, match="do not bound 'd'"):
        assert "†" in repr(boot.table())
    with warnings.catch_warnings(action="error"):
        assert not re.search("†|Reference", repr(boot.table(terms="z")))
        plt.close(boot.plot_levels("k"))
