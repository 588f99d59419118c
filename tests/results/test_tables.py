"""Regression tables show the results' numbers, and users' names as text."""

import csv
import io
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from inference_data import clustered
from numpy.testing import assert_allclose

import qrlib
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
        {"rows": {"Mean": pd.Series([1, 2], [7, 8])}},
        {"rows": {"Mean": pd.Series([1, 2], [0.5, 0.5])}},
        {"rows": {"Mean": {0.3: 1}}},
        {"rows": {"Mean": {1, 2}}},
        {"labels": {"x": None}},
        {"notes": 3},
        {"notes": 0},
        {"warnings": "no"},
        {"layout": "tall"},
        {"below": ["p_value"]},
        {"caption": ["Wages"]},
        {"stars": "yes"},
        {"stars": [5, 1]},
        {"stars": [0.05, 0.05]},
        {"stars": {0.05: "+"}},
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
    assert "twin" not in repr(long.table(terms="x"))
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
    tidy = result().tidy().assign(p_value=0.0, std_error=[error, 1.0, 1.0, 1.0])
    cells = csv_rows(table_of([tidy], stars=True))["x"]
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


def test_word_file_has_every_cell(tmp_path):
    pytest.importorskip("maketables")
    docx = pytest.importorskip("docx")
    table = table_of([result()] * 5, labels={"x": "Âge ≥ 65"}, stars=True, caption="Wages")
    table.to_docx(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    lines = [[cell.text for cell in row.cells] for own in document.tables for row in own.rows]
    assert "Wages" in document.paragraphs[0].text
    for label, in_csv in (("Âge ≥ 65", "Âge ≥ 65"), ("Pseudo R²", "Pseudo R2")):
        blocks = [line[1:] for line in lines if line[0] == label]  # one for each quantile
        assert list(np.ravel(blocks, "F")) == csv_rows(table)[in_csv]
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


def test_maketables_names_a_single_quantile():
    data = clustered(0)
    results = [qrlib.quantreg("y ~ x", data, quantile=q).sandwich() for q in (0.25, 0.75)]
    cells = pytest.importorskip("maketables").ETable(results).df.droplevel(0)
    assert [float(cell) for cell in cells.loc["Quantile"]] == [0.25, 0.75]


def test_own_stars_and_p_values():
    tidy = result().tidy().assign(p_value=[0.05, 0.2, 0.0004, 0.011])
    table = table_of([tidy], stars=[0.001, 0.05, 0.01], below="p_value")
    rows = csv_rows(table)
    assert [cell.count("*") for cell in rows["x"] + rows["z"]] == [1, 3, 0, 1]
    assert rows["x (p-value)"] + rows["z (p-value)"] == ["0.050", "<0.001", "0.200", "0.011"]
    assert "* p ≤ 0.05, ** p ≤ 0.01, *** p ≤ 0.001." in repr(table)


def test_a_labelled_row_is_matched_by_label():
    models, sizes = {1: result(), 0: result()}, pd.Series([10, 20], [0, 1])
    both = pd.DataFrame({0: [1, 2], 1: [3, 4]}, index=[0.5, 0.25])
    found = csv_rows(table_of(models, rows={"a": sizes, "b": sizes[::-1], "c": both}))
    assert found["a"] == found["b"] == ["20", "20", "10", "10"]
    assert found["c"] == ["4", "3", "2", "1"]
    unlabelled = csv_rows(table_of(list(models.values()), rows={"a": pd.Series([10, 20])}))
    assert unlabelled["a"] == ["10", "10", "20", "20"]


def test_the_long_layout_holds_the_cells_of_the_wide_one():
    other = qrlib.quantreg("y ~ x + spread", clustered(0), quantile=[0.5, 0.75]).sandwich()
    models, rows = {"A": result(), "B": other}, {"Own": {0.25: 1, 0.5: 2, 0.75: 3}}
    wide, long = (
        list(csv.reader(io.StringIO(table_of(models, layout=own, rows=rows).to_csv())))
        for own in ("wide", "long")
    )
    columns = list(zip(wide[0][1:], wide[1][1:], strict=True))
    cells = {(r[0], *key): c for r in wide[2:] for key, c in zip(columns, r[1:], strict=True) if c}
    assert long[0] == ["Model", "A", "B"]
    end, found = [row[0] for row in long].index("f fixed effects"), {}
    for label, *own in long[1:end]:
        if label.startswith("Quantile "):
            tau = label.split()[1]
        found |= {(label, name, tau): cell for name, cell in zip("AB", own, strict=True) if cell}
    for label, *own in long[end:]:
        found |= {(label, n, q): c for n, q in columns if (c := own["AB".index(n)])}
    assert found == cells


def test_a_frame_is_a_model():
    data = clustered(0)
    fit = qrlib.quantreg("y ~ x + spread", data, quantile=[0.25, 0.75], cluster="g")
    boot = fit.bootstrap(39, rng=0, n_jobs=1)
    shuffled = boot.tidy().sample(frac=1, random_state=0).sort_values("quantile")
    rows = csv_rows(table_of([boot, shuffled], stars=True, labels={"x": "Age"}))
    assert all(rows[label][:2] == rows[label][2:] for label in ("Age", "spread (standard error)"))
    assert rows["Observations"] == ["480", "480", "", ""]
    for frame in (
        boot.difference("spread", 0.75, 0.25),
        boot.combination("x + spread"),
        fit.marginal_effects("x", data, interval=boot),
    ):
        for layout in ("wide", "long"):
            table = table_of({"": frame}, digits=3, layout=layout)
            for text in (repr(table), table.to_csv(), table.to_html(), table.to_latex()):
                assert all(f"{value:.3f}" in text for value in frame.estimate)
    adjusted = boot.adjusted("spread").assign(p_value=0.0)
    rows = csv_rows(table_of([adjusted], below="p_value"))
    assert rows["spread (p-value)"] == [f"{p:.3f}" for p in adjusted.p_adjusted]
    assert "adjusted" in list(rows)[-1]


@pytest.mark.parametrize("column", ["quantile", "term", "estimate", "std_error", "p_value"])
def test_a_column_that_a_frame_lacks_is_named(column):
    tidy = result().tidy()
    for broken in (tidy.drop(columns=column), tidy.assign(**{column: None})):
        with pytest.raises(ValueError, match=f"Model B needs.*'{column}'"):
            table_of({"A": tidy, "B": broken}, stars=True)


@pytest.mark.parametrize("kind", ["latex", "html", "csv", "docx"])
def test_a_file_at_home_stays_private_whatever_the_labels(kind, tmp_path, monkeypatch):
    if kind == "docx":
        pytest.importorskip("maketables")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "t").touch(0o600)
    mode, odd = (tmp_path / "t").stat().st_mode, "a\x00b\x0b\x1b"
    table = table_of({odd: result()}, labels={"x": odd}, rows={odd: odd}, notes=odd, caption=odd)
    getattr(table, f"to_{kind}")("~/t")
    assert (tmp_path / "t").stat().st_size and (tmp_path / "t").stat().st_mode == mode


def test_threads_get_their_own_figures_and_change_no_setting():
    errors = result()

    def shown(k):
        table = errors.table(labels={"x": f"x{k}"}, layout="long")
        return table.to_latex() + table.to_html(), errors.plot("x", labels={"x": f"x{k}"})

    shown(0)  # pyplot chooses its backend
    before = list(warnings.filters), dict(plt.rcParams)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(shown, range(8)))
    plt.close("all")
    assert (warnings.filters, dict(plt.rcParams)) == before
    for k, (text, figure) in enumerate(found):
        assert f"x{k}" in text and [axes.get_title() for axes in figure.axes] == [f"x{k}"]
