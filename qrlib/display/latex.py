"""A table as LaTeX that fits the page.

Sizes are estimated here, without the document at hand, so LaTeX shrinks what still does not fit.
"""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence

from qrlib.display.grid import LABEL_WIDTH, NUMERIC, TEXT_WIDTH, Panel, Row, sections
from qrlib.display.render import MARK
from qrlib.display.tex import escape, with_packages
from qrlib.questions.options import check_option

# The tabular, which is in box 0, above notes of about its width. Together they shrink to the page.
WITH_NOTES = r"""\adjustbox{max totalheight=.9\textheight}{%%
\parbox{\ifdim\wd0>.6\linewidth\wd0\else.6\linewidth\fi}{\centering\usebox0\par\smallskip
\footnotesize\raggedright %s\par}}"""
DECIMAL = re.compile(rf"(\(?-?\d+)(\.\d+|)(\)|\**(?: {MARK}[\d,]+)?)")  # whole, fraction, the rest


def floats(pages: Sequence[Sequence[Panel]], note: str, caption: str, label: str | None) -> str:
    """A table environment for each page, all with one number."""
    if label is None:
        label = "-".join(re.findall("[a-z0-9]+", caption.lower()))
        label = label and f"tab:{label}"
    is_key = isinstance(label, str) and bool(re.fullmatch(r"[\w:.+/ -]*", label, re.ASCII))
    check_option("label", label, is_key, 'a plain key such as "tab:wages"')
    note = note.replace("* p ≤ ", "*\xa0p\xa0≤\xa0")  # on one line
    lines: list[str] = []
    for page in pages:
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if (caption or label) and page is pages[0]:
            lines += [rf"\caption{{{escape(caption)}}}", *[rf"\label{{{label}}}"] * bool(label)]
        elif caption or label:
            lines.append(r"\tablename~\thetable{} (continued)\par")
        lines += [r"\sbox0{\adjustbox{max width=\linewidth}{%", *tabular(page), "}}\\smallskip"]
        lines += [WITH_NOTES % (escape(note) if page is pages[-1] else ""), r"\end{table}"]
    return with_packages(lines)


def tabular(panels: Sequence[Panel]) -> Iterator[str]:
    rows = [row for section in sections(panels) for row in section]
    columns = "".join(_column(rows, j) for j in range(max(len(row.cells) for row in rows)))
    yield rf"\begin{{tabular}}{{l@{{}}{columns}}}"
    for k, section in enumerate(sections(panels)):
        yield r"\midrule" if k else r"\toprule"
        for row in section:
            label = _wrapped(row.label, LABEL_WIDTH, "l")
            if row.kind == "title":
                yield rf"\textit{{{label}}} \\"
            elif row.kind == "models":
                yield from _models(row, is_ruled=len(section) > 1)
            else:
                yield " & ".join([label, *(_cell(c, row) for c in row.cells)]) + r" \\"
    yield from (r"\bottomrule", r"\end{tabular}%")


def _column(rows: Sequence[Row], j: int) -> str:
    """A column that aligns at the point, with the digits in its middle like headings and counts.

    So the room for stars and daggers, which are narrower than digits, is left on both sides. It
    also parts the columns.
    """
    found = [
        pieces for row in rows for cell in row.cells[j : j + 1] if (pieces := _pieces(cell, row))
    ]
    before = max((len(whole.lstrip("(")) for whole, _, _ in found), default=1)
    after = max((len(fraction[1:]) for _, fraction, _ in found), default=0)
    marks = max([2, *(math.ceil(0.75 * len(rest)) for _, _, rest in found)])
    return f"D{{.}}{{.}}{{{before + marks}.{after + marks}}}@{{}}"


def _pieces(cell: str, row: Row) -> tuple[str, ...] | None:
    """Those of a number that aligns at the point. Counts, headings and text are centred instead."""
    match = DECIMAL.fullmatch(cell)
    is_estimate = row.kind in ("estimates", "below")
    return match.groups() if match and (is_estimate or (match[2] and row.kind == "facts")) else None


def _models(row: Row, is_ruled: bool) -> Iterator[str]:
    """Each model's name over its columns, with a rule under it if the quantiles follow."""
    names, rules, last = [""], [], 1
    for name, width in row.spans():
        names.append(_centred(_wrapped(name, 11 * width + 3), width))
        rules.append(rf"\cmidrule(lr){{{last + 1}-{last + width}}}")
        last += width
    yield from (" & ".join(names) + r" \\", *[" ".join(rules)] * is_ruled)


def _cell(cell: str, row: Row) -> str:
    """A cell of a dcolumn column, which is in math mode."""
    if not NUMERIC.fullmatch(cell):
        return cell and _centred(_wrapped(cell, TEXT_WIDTH))
    number, _, marks = cell.partition(f" {MARK}")
    stars = "*" * number.count("*")
    number = re.sub(
        r"e([-+]\d+)", lambda m: rf"{{\times}}10^{{{int(m[1])}}}{{}}", number.rstrip("*")
    )
    number = number.replace("inf", r"\infty").replace("n/a", r"\mbox{n/a}").replace("<", "{<}")
    raised = (stars and f"^{{{stars}}}") + (marks and rf"\textsuperscript{{\dag{marks}}}")
    if not (pieces := _pieces(cell, row)):
        return _centred(cell if cell.isdigit() else f"${number}{raised}$")
    if not pieces[1] and pieces[2]:  # with no point to align at, the last digit is aligned
        return rf"{pieces[0]}\rlap{{${number[len(pieces[0]) :]}{raised}$}}"
    return number + raised


def _centred(code: str, columns: int = 1) -> str:
    return rf"\multicolumn{{{columns}}}{{c}}{{{code}}}"


def _wrapped(text: str, width: int, align: str = "c") -> str:
    """Text in lines of at most `width`. The last stands level with the rest of its row."""
    lines = [escape(line) for line in textwrap.wrap(text, width)]
    if len(lines) < 2:
        return "".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{align}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"
