"""A report as HTML, with no script and nothing to fetch. File, notebook and page share `article`."""

import json
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

from reachdb.present.report import figures, network
from reachdb.present.report.content import Report, Table, Verdict
from reachdb.present.report.markup import Content, Markup, element
from reachdb.present.table import IDS, grid
from reachdb.present.text import figure

_FILE_ROWS, _SCREEN_ROWS = 1000, 50
_FEW_COLUMNS, _NARROW_COLUMNS, _SHORT_CODE = 3, 7, 1500
_FEW_ROWS = 15  # on a screen more scroll, so that the pictures stay in sight
_MARGINS = ("low", "high", "loss_low", "loss_high", "standard_error")
_PRINTED = "@page { margin: 14mm; }"
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


@cache
def stylesheet() -> Markup:
    return Markup(files("reachdb.present.report").joinpath("report.css").read_text("utf-8"))


def document(report: Report) -> str:
    head = element("head", _HEAD, element("title", report.question), element("style", stylesheet(), _PRINTED))
    body = element("body.reachdb-file", article(report, _FILE_ROWS))
    return f"<!doctype html>\n{element('html', head, body, lang='en')}\n"


def in_notebook(report: Report) -> str:
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return str(element("div.tex2jax_ignore.mathjax_ignore", element("style", stylesheet()), article(report)))


def article(report: Report, rows: int = _SCREEN_ROWS) -> Markup:
    terms = [element("div", element("dt", name), element("dd", text)) for name, text in report.terms]
    header = element("p.source", report.source), element("h1", report.question), element("dl.terms", terms)
    choices = [_table(table, rows, ranked=True) for table in report.choices]
    beside = [*map(figures.drawn, report.charts), *([_table(report.given, rows)] if report.given else [])]
    is_wide = any(map(_is_wide, report.choices))
    small = [_table(table, rows) for table in report.tables if not _is_wide(table)]
    sections = element(
        "div.sections",
        choices and element("div.stack.wide" if is_wide else "div.stack", choices),
        beside if is_wide or not beside else element("div.stack", beside),
        report.neighbourhood and network.drawn(report.neighbourhood),
        [_table(table, rows) for table in report.tables if _is_wide(table)],
        small and element("div.columns.wide", small),
    )
    answer = report.verdict and _verdict(report.verdict)
    return element("article.reachdb", element("header", header), answer, sections, _footer(report))


def _verdict(verdict: Verdict) -> Markup:
    headline = element(
        "div.headline", element("p.value", figure(verdict.value)), element("p", verdict.measure)
    )
    details = [
        element(
            "div", element("dt", name), element("dd", figure(value) if isinstance(value, float) else value)
        )
        for name, value in verdict.details.items()
    ]
    reading = element(
        "div.reading",
        element("p", " ".join(verdict.sentences)),
        element("dl.terms", details) if details else None,
        [element("p.note", note) for note in verdict.notes],
    )
    aim = verdict.aim and element(
        "div.headline", element("p.aim", verdict.aim[1]), element("p", verdict.aim[0])
    )
    return element("section.verdict", aim, headline, reading)


def _is_wide(table: Table) -> bool:
    return bool(table.rows.num_columns > _NARROW_COLUMNS)


def _table(table: Table, limit: int, *, ranked: bool = False) -> Markup:
    text, first = grid(table.rows, limit, exact=table.own), table.rows.slice(0, limit)
    tags = [
        ".number" * (numeric and name not in IDS) + ".margin" * (name in _MARGINS and name not in table.own)
        for name, numeric in zip(first.column_names, text.numeric, strict=True)
    ]
    heads = [element(f"th{tag}", name) for tag, name in zip(tags, text.columns, strict=True)]
    rows = [[element(f"td{tag}", cell) for tag, cell in zip(tags, row, strict=True)] for row in text.rows]
    if table.bar in first.column_names:
        place, lengths = first.column_names.index(table.bar) + 1, first[table.bar].to_pylist()
        gauge = "td.gauge.long" if len(heads) <= _FEW_COLUMNS else "td.gauge"
        heads.insert(place, element("td"))
        for at, (row, length) in enumerate(zip(rows, lengths, strict=True)):
            colour = "blue" if table.stressed in (None, at) else "grey"
            row.insert(place, element(gauge, figures.bar(length / max(*lengths, 1e-300), colour)))
    if ranked:  # the page finds each node's exact id here, to pin or ban it
        nodes = first["node"].to_pylist() if "node" in first.column_names else [None] * len(rows)
        heads.insert(0, element("td"))
        for rank, (row, node) in enumerate(zip(rows, nodes, strict=True), 1):
            row.insert(
                0, element("td.rank", str(rank), data_node=None if node is None else json.dumps(str(node)))
            )
    body = [element("tr.stressed" if at == table.stressed else "tr", row) for at, row in enumerate(rows)]
    is_long = len(rows) > _FEW_ROWS
    rest = f"{len(table.rows):,} in all. " * is_long
    rest += f"These are the first {limit:,}: a workbook holds the rest. " * bool(text.omitted)
    whole = element("table", element("thead", element("tr", heads)), element("tbody", body))
    return element(
        "section.wide" if _is_wide(table) else "section",
        element("h2", table.title),
        element("div.scroll.long", whole, tabindex=0) if is_long else element("div.scroll", whole),
        element("p.caption", rest, table.caption) if rest or table.caption else None,
    )


def _footer(report: Report) -> Content:
    def spellings() -> Iterator[Content]:
        for name, code in report.spellings:
            block = element("pre", code, aria_label=name)
            yield block if len(code) <= _SHORT_CODE else element("details", element("summary", name), block)

    if not report.provenance:
        return None
    return element(
        "footer.sections",
        element(
            "section", element("h2", "Where the numbers come from"), element("p", " ".join(report.provenance))
        ),
        element("section", element("h2", "To ask again"), element("p", report.repeating), spellings()),
    )
