"""LaTeX tables compile with the packages that they name, fit the page, and line up."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import qrlib
from qrlib.display import tex

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
needs_tex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and poppler"
)

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(600, 3)), columns=["x", "z", "y"]).assign(
    g=np.arange(600) // 10, k=np.arange(600) % 30, y=lambda t: t.y + t.x - 120 * t.z
)


def result(formula="y ~ x + z", quantile=(0.25, 0.5, 0.75)):
    return qrlib.quantreg(formula, DATA, quantile=quantile, cluster="g").sandwich()


def compiled(folder, *tables):
    """Each printed word with its left and right edge, after checking that nothing overflows."""
    packages = dict.fromkeys(re.findall(r"^% (\\usepackage.*)", "".join(tables), re.MULTILINE))
    for name in re.findall(r"\{(\w+)\}", "".join(packages)):
        if subprocess.run(["kpsewhich", f"{name}.sty"], capture_output=True).returncode:
            pytest.skip(f"needs the LaTeX package {name}")
    lines = [r"\documentclass{article}", *packages, r"\begin{document}", *tables, r"\end{document}"]
    (folder / "t.tex").write_text("\n".join(lines), "utf-8")
    subprocess.run(["pdflatex", "-interaction=batchmode", "t.tex"], cwd=folder, capture_output=True)
    log = (folder / "t.log").read_text("latin-1")
    assert not re.findall(
        r"^!.*|Overfull.*|Float too large.*|Missing character.*", log, re.MULTILINE
    )
    page = subprocess.check_output(["pdftotext", "-bbox", "t.pdf", "-"], cwd=folder).decode()
    words = re.findall(r'xMin="(.*?)".*xMax="(.*?)".*>(.*)</word>', page)
    return [(word, float(left), float(right)) for left, right, word in words]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("\"a\" and 'b', it's", "``a'' and `b', it's"),
        ("t: -3, 1990-95, a--b", "t: $-$3, 1990-95, a-{}-b"),
        ("R² ≥ 1½", r"R\textsuperscript{2} $\geq$ 1$\frac{1}{2}$"),
        ("β\u0302 e\u0301 ő", r"$\hat{\beta}$ é \H{o}"),
        ("\\input{x}\n\n%", r"\textbackslash{}input\{x\} \%"),
    ],
)
def test_text_stays_text(text, code):
    assert tex.escape(text) == code


def test_a_script_that_pdflatex_lacks_is_kept_with_a_warning():
    with pytest.warns(UserWarning, match="no sign for '收'.*XeLaTeX"):
        assert "收" in result().table(labels={"x": "收"}).to_latex()


def test_label_and_bare_tabular():
    table = result().table(caption="Wage gaps")
    assert r"\label{tab:wage-gaps}" in table.to_latex()
    assert r"\label{tab:a_b}" in table.to_latex(label="tab:a_b")
    code = [line for line in table.to_latex(tabular=True).splitlines() if line[0] != "%"]
    assert code[0].startswith(r"\begin{tabular}") and code[-1].startswith(r"\end{tabular}")
    for options in ({"label": "a}b"}, {"label": "a", "tabular": True}):
        with pytest.raises(ValueError, match="label"):
            table.to_latex(**options)


@needs_tex
def test_every_sign_compiles(tmp_path):
    blocks = [(0x20, 0x180), (0x218, 0x21C), (0x386, 0x3CF), (0x1E00, 0x1F00), (0x2000, 0x2190)]
    signs = [*tex.SIGNS, *tex.NATIVE, *(chr(c) for block in blocks for c in range(*block))]
    known = [sign for sign in signs if sign in tex.NATIVE or tex.escape(sign).isascii()]
    assert len(known) > 600
    compiled(tmp_path, tex.with_packages([r"\raggedright", *map(tex.escape, known)]))


@needs_tex
def test_wide_long_and_awkward_tables_fit_and_stay_legible(tmp_path):
    three, long = [result()] * 3, "Share of households with a member in formal work, in % " * 2
    tables = [
        qrlib.table(three, stars=True, caption="Âge & 'β' ≥ 5%"),
        qrlib.table(three, below="conf_int", labels={"x": long, "y": "a_b" * 40}),
        qrlib.table({long: three[0], "[*]": three[0]}, rows={"[a]": long, "b": np.inf}, digits=0),
        result(quantile=np.arange(0.05, 1, 0.05)).table(stars=True),
        result("y ~ I(x * 1e9) + z + C(k)").table(stars=True, caption="Long"),
    ]
    words = compiled(tmp_path, *(table.to_latex() for table in tables))
    widths = [right - left for word, left, right in words if word == "Observations"]
    assert len(widths) >= len(tables) and min(widths) > 0.7 * 56.3  # its width in 10-point type
    assert sum(word.startswith("C(k)[T.") for word, _, _ in words) == 29


@needs_tex
def test_decimal_points_line_up(tmp_path):
    table = result(quantile=0.5).table(stars=True, rows={"Mean": 12345.678})
    ends = [
        right - 3.87 * word.endswith(")") - 4.08 * word.count("\N{ASTERISK OPERATOR}")
        for word, _, right in compiled(tmp_path, table.to_latex())
        if re.search(r"\.\d{3}", word)
    ]
    assert len(ends) == 8 and np.ptp(ends) < 0.2


def test_the_default_layout_cuts_only_what_no_layout_fits():
    one, tall = result(), result("y ~ x + z + C(k)")
    for count, layout in ((1, "wide"), (3, "long"), (6, "long")):
        tables = (qrlib.table([one] * count, stars=True, layout=own) for own in (None, layout))
        assert len({table.to_latex() for table in tables}) == 1
    assert qrlib.table([tall] * 3).to_latex().count(r"\begin{table}") > 1
    for layout in ("wide", "long"):
        assert qrlib.table([tall] * 3, layout=layout).to_latex().count(r"\begin{tabular}") == 1


@needs_tex
def test_counts_and_headings_sit_under_the_digits(tmp_path):
    table = result(quantile=0.5).table(terms="x", stars=True, rows={"Own": "Yes"}, notes=False)
    words = compiled(tmp_path, table.to_latex())
    middles = [(a + b) / 2 for w, a, b in words if re.fullmatch(r"0\.5|600|Yes|\(.*\)|0\.\d+", w)]
    assert "***" in repr(table) and len(middles) >= 5 and np.ptp(middles) < 0.5


@pytest.mark.parametrize("seed", range(12))
def test_no_cell_is_lost_however_a_ragged_table_is_arranged(seed):
    rng, frames = np.random.default_rng(seed), []
    for model in range(rng.choice([1, 3, 14])):
        taus = np.arange(1, rng.choice([2, 4, 20])) / 20
        index = pd.MultiIndex.from_product([taus, range(rng.choice([2, 30]))])
        frame = index.to_frame(False, ["quantile", "term"]).sample(frac=0.7, random_state=seed)
        frames.append(frame.assign(estimate=1000 * model + frame.index + 0.125, std_error=0.5))
    shown = [f"{term}" for term in sorted(set(pd.concat(frames).term))[:: rng.choice([1, 9])]]
    expected = pd.concat(frames).query("term.astype('str') in @shown").estimate
    for layout in (None, "long"):
        code = qrlib.table(frames, terms=shown, layout=layout, rows={"Own": "Yes"}).to_latex()
        assert sorted(map(float, re.findall(r"\d+\.125", code))) == sorted(expected)
        assert code.count("Yes") >= len(frames)
