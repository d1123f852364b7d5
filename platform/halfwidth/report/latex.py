"""Tables as LaTeX, for ``\\input`` in a document that loads booktabs and graphicx."""

import re

from halfwidth.core.streams import printable
from halfwidth.report.table import MINUS, MISSING, Cell, Table

_LONGEST_LINE = 70
_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        # Braced, because after a row's \\ or a rule these would be read as its arguments.
        **{character: "{" + character + "}" for character in "[]*`"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': "''",
        "²": r"\textsuperscript{2}",
        MINUS: "$-$",
        MISSING: "--",
    }
)


def escape(text: str) -> str:
    """Text that LaTeX prints and does not run."""
    between_double_hyphens = re.split(r"-(?=-)", printable(text))
    return "-{}".join(part.translate(_ESCAPES) for part in between_double_hyphens)


def latex_table(table: Table) -> str:
    alignment = "".join(_alignment(table, at) for at in range(len(table.columns)))
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{escape(table.title)}}}",
        rf"\label{{tab:{table.key}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",  # only shrinks
        r"\resizebox*{!}{\ifdim\totalheight>.8\textheight.8\textheight\else\totalheight\fi}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *_group_lines(table),
        _line([escape(column.title) for column in table.columns]),
        r"\midrule",
    ]
    for heading, rows in table.blocks:
        if heading:
            lines.append(
                _line([rf"\multicolumn{{{len(table.columns)}}}{{l}}{{\emph{{{escape(heading)}}}}}"])
            )
        for row in rows:
            lines.append(_line([_cell(cell) for cell in row]))
            if any(cell.detail for cell in row):
                lines.append(_line([escape(cell.detail) for cell in row]))
    lines += [
        r"\bottomrule",
        r"\end{tabular}}}",
        rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escape(table.note)}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _alignment(table: Table, at: int) -> str:
    """Sentences wrap, or the table would shrink until it could not be read."""
    if table.columns[at].numeric:
        return "r"
    longest = max((len(row[at].text) for row in table.rows), default=0)
    return r"p{0.75\linewidth}" if longest > _LONGEST_LINE else "l"


def _cell(cell: Cell) -> str:
    return escape(cell.text) + (rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else "")


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _group_lines(table: Table) -> list[str]:
    headings, rules, first = [], [], 1
    for group, width in table.groups:
        headings.append(rf"\multicolumn{{{width}}}{{c}}{{{escape(group)}}}")
        if group:
            rules.append(rf"\cmidrule(lr){{{first}-{first + width - 1}}}")
        first += width
    return [_line(headings), " ".join(rules)] if headings else []
