"""The answer to a query."""

import weakref
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from reachdb.base.errors import InputError, ReachError
from reachdb.present import file, picture, summary
from reachdb.present.charts import Subject
from reachdb.query.catalog import QUERIES, wording
from reachdb.query.engine.request import RUNNING

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure

    from reachdb.present.report.content import Report
    from reachdb.query.background.gather import Gatherer
    from reachdb.store.directory import Store
    from reachdb.store.manifest import Manifest

_SCALARS = frozenset({int, float, str, bool, type(None)})


class Io(TypedDict):
    """What a request read from the indexes, and added to them."""

    partitions_read: int
    partitions_built: int
    partitions_mended: int
    bytes_read: int


class Origin:
    """Where an answer came from, so that its report can look there again. It keeps no file mapped."""

    def __init__(self, store: "Store", manifest: "Manifest", given: Mapping[str, Any]) -> None:
        self.folder, self.manifest = store.folder, manifest
        self.running = {name: given[name] for name in RUNNING if name in given}
        self.is_repeatable = "matroid" not in given  # the answer's `request` cannot hold one
        self._store: weakref.ref[Store] | None = weakref.ref(store)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_store": None}

    def gatherer(self, answer: Mapping[str, Any]) -> "Gatherer":
        """On the connection's own store if that is still open, for the sake of all that it has in memory."""
        from reachdb.query.background.gather import Gatherer
        from reachdb.store.directory import Store
        from reachdb.store.network import Network

        store = (self._store and self._store()) or Store(self.folder)
        if (snapshot := store.snapshot()).manifest.files != self.manifest.files:
            raise ReachError("The database has changed since it answered.")
        return Gatherer(store, Network(snapshot), answer, self.running)


class Answer:
    """What a query chose, what that is worth, and how sure that is.

    Every field of `to_dict()` is also an attribute. All answers have these:

    query, request  what was asked
    value           estimated on samples that took no part in the choice
    low, high       hold the true value with probability at least 1 - delta
    ratio           the share of the optimum that is proven with that probability, or None
    audience        the targets, by number or by weight
    samples, seconds, io, notes
    """

    query: str
    request: dict[str, Any]
    value: float
    low: float
    high: float
    ratio: float | None
    audience: float
    samples: int
    seconds: float
    io: Io
    notes: list[str]

    # The choices, of which an answer has those that its query makes. An id is an int or a str.
    seeds: list[Any]
    tags: list[Any]
    assignments: list[dict[str, Any]]
    blocked_nodes: list[Any]
    blocked_edges: list[list[Any]]

    def __init__(
        self, fields: Mapping[str, Any], table: "pa.Table | None" = None, _origin: Origin | None = None
    ) -> None:
        self._fields, self._table, self._origin = dict(fields), table, _origin

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._fields:
            raise AttributeError(f"This answer has no {name!r}.")
        if hasattr(self._fields[name], "to_pylist"):  # long lists stay in Arrow until they are asked for
            self._fields[name] = self._fields[name].to_pylist()
        return self._fields[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._fields]

    def __repr__(self) -> str:
        names = [name for name in ("value", "low", "high", "ratio") if self._fields.get(name) is not None]
        return f"<Answer {self.query}{''.join(f' {name}={self._fields[name]:.6g}' for name in names)}>"

    def _repr_html_(self) -> str:
        from reachdb.present.report import html

        return html.in_notebook(next(reports(self)))

    def to_dict(self) -> dict[str, Any]:
        """The answer as plain values, as `--json` prints it."""
        return {
            name: value.to_pylist() if hasattr(value, "to_pylist") else _copy(value)
            for name, value in self._fields.items()
        }

    def to_arrow(self) -> "pa.Table":
        """One row for each choice, with its marginal gain; without choices, one row with the value."""
        if self._table is not None:
            return self._table
        import pyarrow as pa

        return pa.table({name: [self._fields[name]] for name in ("value", "low", "high")})

    def save(self, path: file.FilePath) -> None:
        """Write a report to an .html or .xlsx file, `to_arrow()` to .csv or .parquet, or the answer to .json.

        In JSON the rows of `to_arrow()`, with their gains, are added as "choices".
        """
        target = file.answer_destination(path)
        if target.suffix.lower() in file.REPORTS:
            _save_report(report_of(self), target)
            return
        if target.suffix.lower() != ".json":
            file.save_table(self.to_arrow(), target)
            return
        content = self.to_dict()
        if self._table is not None and "gain" in self._table.column_names:
            content["choices"] = self._table.to_pylist()
        file.save_json(content, target)

    def plot(self, path: file.FilePath | None = None) -> "Figure":
        """Draw the answer, and save it if a .png, .svg or .pdf `path` is given. Needs the extra `plot`."""
        subject = Subject(self.to_dict(), self.to_arrow(), wording(self.query, self.request).measure)
        if not (charts := QUERIES[self.query].charts(subject)):
            raise InputError("This answer has no picture. One that chooses has, and so has any with `by`.")
        return picture.plot(charts, path)


def _copy(value: Any) -> Any:
    """A deep copy, which is quick for a long list of ids."""
    if type(value) in _SCALARS:
        return value
    if type(value) is dict:
        return {name: _copy(entry) for name, entry in value.items()}
    if type(value) is list:
        return value.copy() if _SCALARS.issuperset(map(type, value)) else list(map(_copy, value))
    return deepcopy(value)


def summarise(answer: Answer) -> list[summary.Block]:
    """The answer as the terminal shows it."""
    return summary.summarise(answer._fields, answer._table, wording(answer.query, answer.request))


def report_of(answer: Answer) -> "Report":
    *_, whole = reports(answer)
    return whole


def reports(answer: Answer) -> Iterator["Report"]:
    """A report that is quick to make, and then the whole one, which asks the database further questions."""
    from reachdb.present.report.brief import Background, Brief
    from reachdb.present.report.content import compose

    query, fields = QUERIES[answer.query], answer.to_dict()
    origin: Origin | None = vars(answer).get("_origin")  # which an earlier release's pickle lacks
    words, (valued, options) = wording(answer.query, answer.request), query.valued(answer.request)
    has_picture = query.picture and answer._table is not None and "plan" not in fields
    brief = Brief(
        fields={**fields, **answer._fields},
        choices=answer._table,
        wording=words,
        questions=query.questions,
        meaning=QUERIES[valued].meaning,
        yardstick=query.yardstick,
        charts=query.picture(Subject(fields, answer._table, words.measure))
        if query.picture and has_picture
        else (),
        model=options.get("model") or QUERIES[valued].request({}).model,
        database=origin.folder.name if origin else "",
        facts=origin.manifest.facts if origin else {},
        is_repeatable=origin is None or origin.is_repeatable,
        background=Background(),
    )
    if origin is None:
        yield compose(brief)
        return
    try:
        gatherer = origin.gatherer(fields)
    except (ReachError, OSError) as error:
        cause = str(error).replace(str(origin.folder), origin.folder.name)
        brief.background.unavailable = f"This report holds only the answer itself. {cause}"
        yield compose(brief)
        return
    brief = brief._replace(background=gatherer.background)
    gatherer.glance(answer._table)
    yield compose(brief)
    gatherer.study(with_baseline=origin.is_repeatable)
    yield compose(brief)


def _save_report(report: "Report", target: Path) -> None:
    from reachdb.present.report import html, workbook

    with file.writing(target) as draft, draft.open("wb") as stream:
        if target.suffix.lower() == ".xlsx":
            workbook.write(report, stream)
        else:
            stream.write(html.document(report).encode())
