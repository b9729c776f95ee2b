"""What a report says, apart from how it is laid out."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import pyarrow as pa

from reachdb.present.charts import Bars, Chart
from reachdb.present.report import words
from reachdb.present.report.brief import Brief, Neighbourhood
from reachdb.present.report.repeat import spellings
from reachdb.present.summary import by_kind, own_fields
from reachdb.present.table import cell, heading
from reachdb.present.text import figure, percent, printable

_KINDS = {"node": "The people", "tag": "The tags", "source": "The links"}  # by a table's first column
_WHY = (
    "Alone is a person's reach as the only seed. Loss is what goes if they decline. "
    "The substitute is the best one to ask instead, and its gain is what that wins back."
)
# The title, caption and bar of a table in an answer, where its name does not say enough.
_KNOWN = {
    "why": ("Why these people", _WHY, "loss"),
    "reach_per_node": ("Each person's chance", "The chance of being reached.", "chance"),
    "nodes": ("Who starts the spread", "", None),
}


class Table(NamedTuple):
    title: str
    rows: pa.Table
    caption: str = ""
    bar: str | None = None  # the column that is also drawn as bars
    own: Sequence[str] = ()  # users' columns, which are never rounded
    stressed: int | None = None  # the row that is the answer itself


class Verdict(NamedTuple):
    measure: str
    value: float
    low: float
    high: float
    sentences: list[str]
    details: dict[str, Any]  # the query's other figures
    notes: list[str]
    aim: tuple[str, str] | None  # the name and figure of what was sought, if that is not `value`


class Report(NamedTuple):
    source: str  # the query and the database
    question: str
    terms: Sequence[tuple[str, str]]
    verdict: Verdict | None = None
    choices: Sequence[Table] = ()
    given: Table | None = None
    charts: Sequence[Chart] = ()
    neighbourhood: Neighbourhood | None = None
    tables: Sequence[Table] = ()
    provenance: Sequence[str] = ()
    repeating: str = ""
    spellings: Sequence[tuple[str, str]] = ()


def compose(brief: Brief) -> Report:
    fields, background = brief.fields, brief.background
    source = " · ".join(map(printable, filter(None, (fields["query"], brief.database))))
    frame = Report(source, words.question(brief.questions, fields["request"]), list(words.terms(brief)))
    if "plan" in fields:
        caption = "Nothing was run." if fields["plan"] else "This needs no partitions."
        return frame._replace(tables=[Table("The plan", _arrow(fields["plan"]), caption)])
    details, tables = own_fields(fields, brief.choices, brief.wording)
    choices, given = list(_choices(brief)), background.given
    repeating = f"With the same data, reachdb {_version()} gives this very answer again."
    if not brief.is_repeatable:
        repeating = "The request also had a constraint written in Python, which must be added as matroid=."
    return frame._replace(
        verdict=_verdict(brief, details),
        choices=choices,
        given=None if given is None else Table(_KNOWN["nodes"][0], given, own=given.column_names),
        charts=[chart for chart in brief.charts if not any(_repeats(chart, table) for table in choices)],
        neighbourhood=background.neighbourhood,
        tables=[*_others(brief, tables), *_groups(brief), *_baselines(brief), *_scenarios(brief)],
        provenance=[*words.provenance(brief), *map(printable, background.omissions)],
        repeating=repeating,
        spellings=list(spellings(brief.database or "DATABASE", fields["query"], fields["request"])),
    )


def _verdict(brief: Brief, details: Mapping[str, Any]) -> Verdict:
    fields, notes = brief.fields, [*brief.fields["notes"], *filter(None, [brief.background.unavailable])]
    if brief.choices is not None and not len(brief.choices):
        notes.insert(0, "Nothing was chosen.")
    figures = {
        heading(name): value if isinstance(value, float) and not name.endswith("share") else text
        for name, value in details.items()
        if (text := cell(value, name))
    }
    measure, sentences = brief.wording.measure.capitalize(), list(words.verdict(brief))
    value, low, high = (fields[name] for name in ("value", "low", "high"))
    return Verdict(measure, value, low, high, sentences, figures, [*map(printable, notes)], _aim(brief))


def _aim(brief: Brief) -> tuple[str, str] | None:
    fields, count = brief.fields, len(brief.choices or ())
    if "worst_share" in fields:
        return "Of the least reached group", percent(fields["worst_share"])
    if "least_cost" in fields:
        return "Total cost", figure(fields["cost"])
    if "fewest_possible" in fields:
        return "Person" if count == 1 else "People", f"{count:,}"
    return None


def _repeats(chart: Chart, table: Table) -> bool:
    """Whether the table's own bars show just what the chart would."""
    return isinstance(chart, Bars) and list(chart.lengths) == table.rows[table.bar].to_pylist()


def _choices(brief: Brief) -> Iterator[Table]:
    choices, attributes, own = brief.choices, brief.background.attributes, [*brief.wording.shown]
    if choices is None or "gain" not in choices.column_names or not len(choices):
        return
    for name, column in zip(attributes.column_names, attributes.columns, strict=True) if attributes else ():
        title = name
        while title in (*choices.column_names, *_KINDS, "target"):
            title = f"node_{title}"
        own.append(title)
        choices = choices.add_column(choices.column_names.index("gain"), title, column)
    for rows in by_kind(choices):
        kind = rows.column_names[0]
        caption = "what would be lost without it" if kind == "tag" else "what it adds to those above it"
        yield Table(_KINDS.get(kind, "The choices"), rows, f"A row's gain is {caption}.", "gain", own)


def _others(brief: Brief, tables: Mapping[str, Any]) -> Iterator[Table]:
    for name, rows in tables.items():
        if name not in ("reach_by", "comparison"):
            title, caption, bar = _KNOWN.get(name, (heading(name).capitalize(), "", None))
            yield Table(title, _arrow(rows), caption, bar, brief.wording.shown)


def _groups(brief: Brief) -> Iterator[Table]:
    request, groups = brief.fields["request"], brief.background.groups
    if "reach_by" in brief.fields:
        groups = request.get("by") or request.get("fair") or "group", _arrow(brief.fields["reach_by"])
    if groups is not None:
        name, rows = groups
        columns = {each: rows[each] for each in ("group", "targets", "share", "reached", "low", "high")}
        if all(size.is_integer() and size < 2**53 for size in rows["targets"].to_pylist()):
            columns["targets"] = rows["targets"].cast(pa.int64())
        caption = "With this choice. The true number reached is between low and high."
        yield Table(f"Reach by {printable(name)}", pa.table(columns), caption, "share")


def _baselines(brief: Brief) -> Iterator[Table]:
    fields, baseline = brief.fields, brief.background.baseline
    rows = fields.get("comparison") or ([{**fields, "method": ""}, baseline] if baseline else [])
    if rows:
        plain = dict([brief.yardstick] if brief.yardstick else [])
        others = [row["method"] for row in rows[1:]]
        names = ["this answer", *(f"{plain[each]} ({each})" if each in plain else each for each in others)]
        columns = {
            "method": names,
            **{name: [row[name] for row in rows] for name in ("value", "low", "high")},
        }
        caption = f"{brief.wording.measure.capitalize()}, had the choice been made another way."
        yield Table("Against the baselines", pa.table(columns), caption, "value", stressed=0)


def _scenarios(brief: Brief) -> Iterator[Table]:
    scenarios, value = brief.background.scenarios, brief.fields["value"]
    if not scenarios:
        return
    rows = [
        {
            "probabilities": f"{abs(each.factor - 1):.0%} {'lower' if each.factor < 1 else 'higher'}",
            "value": each.value,
            "standard_error": each.standard_error,
        }
        for each in scenarios
    ]
    place = sum(each.factor < 1 for each in scenarios)
    rows.insert(place, {"probabilities": "as in this answer", "value": value, "standard_error": None})
    caption = (
        f"{brief.wording.measure.capitalize()} with this choice, if every link is weaker or stronger. "
        f"Each is the mean of at least {min(each.runs for each in scenarios):,} simulated cascades."
    )
    yield Table("If the probabilities are wrong", _arrow(rows), caption, "value", stressed=place)


@cache
def _version() -> str:
    return metadata.version("reachdb")


def _arrow(rows: Any) -> pa.Table:
    return pa.Table.from_pylist(rows) if isinstance(rows, list) else rows
