"""Regression tables show the results' numbers, and users' names as text."""

import csv
import io
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from inference_data import clustered
from numpy.testing import assert_allclose

import qrlib
from qrlib.display.layout import regression_table
from qrlib.results.inference import table as table_of


def result(scale=1.0):
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 300))
    data = pd.DataFrame({"x": x, "z": z, "g": np.arange(300) // 10, "f": np.arange(300) % 3})
    data["y"] = scale * (noise - x)
    fit = qrlib.quantreg("y ~ x + z | f", data, quantile=[0.25, 0.5], cluster="g")
    return fit.sandwich("cluster")


def csv_rows(table):
    return {row[0]: row[1:] for row in csv.reader(io.StringIO(table.to_csv()))}


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e4, 1e12])
def test_numbers_keep_their_digits_at_any_scale(scale):
    errors = result(scale)
    rows = csv_rows(errors.table())
    assert rows["Quantile"] == ["0.25", "0.5"]
    assert_allclose(np.array(rows["x"], float), errors.params.loc["x"], rtol=5e-3)
    assert_allclose(np.array(rows["z (standard error)"], float), errors.bse.loc["z"], rtol=1e-2)
    assert [rows[name][0] for name in ("Observations", "Clusters", "f fixed effects")] == [
        "300",
        "30",
        "Yes",
    ]


def test_layout_options():
    errors = result()
    table = errors.table(terms="x", quantiles=0.5, digits=1, below="conf_int", stars=True)
    row = errors.tidy().query("term == 'x' and quantile == 0.5").iloc[0]
    rows = csv_rows(table)
    assert "z" not in rows
    assert rows["x"] == [f"{row.estimate:.1f}***"]
    assert rows["x (interval)"] == [f"[{row.conf_low:.1f}, {row.conf_high:.1f}]"]
    assert f"x & {row.estimate:.1f}^{{***}} \\\\" in table.to_latex()


def test_none_gives_no_caption_labels_rows_or_notes():
    errors = result()
    assert errors.table(caption=None, labels=None, rows=None, notes=None) == errors.table()


@pytest.mark.parametrize(
    "given",
    [
        {"terms": ["w"]},
        {"quantiles": 0.3},
        {"labels": {"w": "W"}},
        {"labels": ["x"]},
        {"digits": -1},
        {"rows": ["Controls"]},
        {"rows": {"Mean": [1, 2, 3]}},
        {"rows": {"Mean": {"other": 1}}},
        {"rows": {"Mean": object()}},
        {"notes": 3},
    ],
)
def test_unknown_choice_is_named(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        result().table(**given)


def test_names_stay_text(tmp_path):
    labels = {"x": "=1+1", "z": r"[R&D] <i>50%</i> $_\é", "f": "@f", "y": "<y>"}
    table = result().table(labels=labels, caption="-a_b")
    latex = table.to_latex(tmp_path / "t.tex")
    assert r"{[}R\&D{]} \textless{}i\textgreater{}50\%" in latex
    assert r"\$\_\textbackslash{}é" in latex
    assert r"\caption{-a\_b}" in latex
    assert (tmp_path / "t.tex").read_text("utf-8") == latex

    page = ElementTree.fromstring(table.to_html())
    assert labels["z"] in [cell.text for cell in page.iter("th")]
    assert page.find(".//i") is None

    assert {"'=1+1", "'@f fixed effects", "'-a_b", labels["z"]} <= set(csv_rows(table))
    table.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == table.to_csv().encode("utf-8-sig")


def test_models_side_by_side_keep_their_own_cells_and_notes():
    data = clustered(0).assign(f=np.arange(480) % 3, twin=lambda data: 2 * data.x)
    short = qrlib.quantreg("y ~ x", data, quantile=[0.25, 0.5], cluster="g").sandwich()
    with pytest.warns(UserWarning, match="Dropped 'twin'"):
        long = qrlib.quantreg("y ~ x + twin + spread | f", data).bootstrap(39, rng=0, n_jobs=1)
    table = table_of({"=Short": short, "R&D": long}, terms=["x", "spread"], digits=3)
    rows = csv_rows(table)
    assert rows["Model"] == ["'=Short", "'=Short", "R&D"]
    assert rows["Quantile"] == ["0.25", "0.5", "0.5"]
    assert rows["x"] == [
        f"{value:.3f}" for value in [*short.params.loc["x"], long.params.iat[0, 0]]
    ]
    assert rows["spread (standard error)"] == ["", "", f"{long.bse.iat[1, 0]:.3f}"]
    assert (rows["f fixed effects"], rows["Clusters"]) == (["No", "No", "Yes"], ["60", "60", ""])
    shared, first, second = list(rows)[-1].split("Model ")
    assert "Outcome: y" in shared and "Cluster sandwich" in first
    assert "39 draws" in second and "Dropped 'twin'" in second
    assert r" & \multicolumn{2}{c}{=Short} & \multicolumn{1}{c}{R\&D} \\" in table.to_latex()
    heads = ElementTree.fromstring(table.to_html()).findall(".//th[@colspan]")
    assert [(cell.text, cell.get("colspan")) for cell in heads] == [("=Short", "2"), ("R&D", "1")]
    assert csv_rows(table_of([short, long], quantiles=0.5))["Model"] == ["1", "2"]
    with pytest.raises(ValueError, match=r"none of those of model \(2\)"):
        table_of([short, long], quantiles=0.25)
    with pytest.raises(ValueError, match="is a Fit, but a table needs standard errors"):
        table_of([short, qrlib.quantreg("y ~ x", data)])


@pytest.mark.parametrize("error", [0.0, np.inf, np.nan])
def test_no_stars_without_a_standard_error(error):
    model = result()._model(0.05, None)
    tidy = model.tidy.assign(p_value=0.0, std_error=[error, 1.0, 1.0, 1.0])
    cells = csv_rows(regression_table({"": model._replace(tidy=tidy)}, stars=True))["x"]
    assert [cell.count("*") for cell in cells] == [0, 3]


def test_own_rows_and_notes():
    errors = result()
    rows = {
        "Controls": [False, True],
        "Sample": "=all",
        "Mean": {"B": -1234.5},
        "By quantile": pd.Series({0.5: 0.0004, 0.25: 0.3}),
        "By column": np.arange(4),
        "Nested": [[1.5, None], "no"],
    }
    found = csv_rows(table_of({"A": errors, "B": errors}, rows=rows, notes=["One.", "Two."]))
    assert [found[label] for label in rows] == [
        ["No", "No", "Yes", "Yes"],
        ["'=all"] * 4,
        ["", "", "-1234.500", "-1234.500"],
        ["0.300", "0.00040"] * 2,
        ["0", "1", "2", "3"],
        ["1.500", "", "no", "no"],
    ]
    assert list(found)[-1].startswith("One. Two. Outcome: y.")


def test_word_file_has_every_cell_in_panels(tmp_path):
    pytest.importorskip("maketables")
    docx = pytest.importorskip("docx")
    table = table_of([result()] * 5, labels={"x": "Âge ≥ 65"}, stars=True, caption="Wages")
    table.to_docx(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    lines = [[cell.text for cell in row.cells] for own in document.tables for row in own.rows]
    assert len(document.tables) > 1 and "Wages" in document.paragraphs[0].text
    for label, in_csv in (("Âge ≥ 65", "Âge ≥ 65"), ("Pseudo R²", "Pseudo R2")):
        assert [c for line in lines if line[0] == label for c in line[1:]] == csv_rows(table)[
            in_csv
        ]
    assert lines[-1][0] == list(csv_rows(table))[-1]


def test_word_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "maketables", None)
    with pytest.raises(ImportError, match="pip install maketables"):
        result().table().to_docx(tmp_path / "t.docx")


def test_maketables_takes_a_result():
    errors = result()
    cells = pytest.importorskip("maketables").ETable([errors]).df.droplevel(0).iloc[:, 0]
    numbers = re.findall(r"-?[\d.]+", cells["x (quantile 0.25)"])
    assert_allclose(
        np.array(numbers, float), [errors.params.iat[0, 0], errors.bse.iat[0, 0]], atol=5e-4
    )
    assert cells["Observations"] == "300"
