"""The edges' rows from the links and the stored log: follows as they are counted, or a fit to them.

The links and the log are both kept, and every change to either derives the rows again from the whole of both.
"""

import math
from collections.abc import Iterator
from typing import NoReturn

from reachdb.base.errors import InputError
from reachdb.ingest.actions.learned import Fit, backtest_counts
from reachdb.ingest.actions.verdict import report_backtest, warn_of_counts
from reachdb.ingest.actions.window import Window, parse_window
from reachdb.ingest.edges import EdgeRows
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.repeats import REPEATS
from reachdb.ingest.report import counted
from reachdb.ingest.request import LEARNED, Rule, parse_rule
from reachdb.ingest.stream import Chunk
from reachdb.ingest.workspace import Workspace

_COUNTS = Rule("counts", 5)
_UNIX_SECONDS = (1e8, 1e10)  # from 1973 to 2286
_UNIX_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


def derive_rows(
    work: Workspace, rows: EdgeRows, loaded: Loaded | None
) -> tuple[EdgeRows, Iterator[Chunk] | None]:
    """The rows that the log gives the arcs of `rows`, and their chunks if a fit has made those already."""
    work.run("actions.links", rows=rows.query)
    links = work.save("links", "FROM links ORDER BY target, source")
    if loaded and not work.request.updates:
        work.about(loaded).drop(REPEATS, rows.most - links)
    types = work.types(work.latest("actions"))
    tagged, dated = "tag" in types, types["time"] == "TIMESTAMP"
    tag, time = "tag" if tagged else "''", "epoch(time)" if dated else "time"
    work.run("actions.log", actions=work.latest("actions"), tag=tag, time=time)
    replaced = not work.request.updates and {"edges", "actions"} & set(work.request.tables)
    afresh = replaced or not work.base.has("links")
    rule = work.request.prob or (
        (_COUNTS if tagged else LEARNED) if afresh else parse_rule(work.facts["prob"])
    )
    window = _settle_window(work, afresh=bool(afresh), dated=dated)
    if rule == LEARNED and links:
        return _learned(work, window, tagged=tagged)
    followed = _followed(work, rule, window, links, tagged=tagged)
    if afresh and not work.request.prob:
        warn_of_counts(work, rule, backtest_counts(work, window, rule.parameter))
    return followed, None


def _learned(work: Workspace, window: float, *, tagged: bool) -> tuple[EdgeRows, Iterator[Chunk]]:
    fit = Fit(work, window)
    if not fit.has_follows() and not work.request.remove:
        _refuse(work)
    rows, chunks, backtest = fit.learn(tagged=tagged)
    report_backtest(work, backtest, tagged=tagged)
    return rows, chunks


def _followed(work: Workspace, rule: Rule, window: float, links: int, *, tagged: bool) -> EdgeRows:
    work.run("actions.counts", window=f"'{window!r}'::DOUBLE")
    idle = work.run("actions.unfollowed")[0][0]
    if idle == links and not work.request.remove:
        _refuse(work)
    work.report.notes.append(
        f"actions: on {links - idle:,} of {counted(links, 'edge')} the target followed the source; "
        f"the others carry no {'tag, and so no ' * tagged}influence."
    )
    query = "FROM followed"
    return EdgeRows(query, work.count(query), rule, tagged=tagged, counted=True, plain=False)


def _refuse(work: Workspace) -> NoReturn:
    within = f" and within {work.facts['window']}" if "window" in work.facts else ""
    raise InputError(
        f"On no edge did the target act on an item later than the source{within}, so --actions shows no "
        "influence. Are the edges the right way round (--reverse, --undirected), and do the times differ?"
    )


def _settle_window(work: Workspace, *, afresh: bool, dated: bool) -> float:
    """The window in the unit of the view `log`. It lasts as long as the rule does."""
    stored = work.facts.pop("window", "none")
    window = work.request.window or parse_window("none" if afresh else stored)
    if window == Window():
        return math.inf
    if dated and not window.unit:
        raise InputError(f"The actions' times are dates, so --window needs a unit, such as {window}d.")
    work.facts["window"] = str(window)
    note, length = f"window: an action follows another only within {window}", window.length
    if window.unit and dated:
        length = window.seconds
    elif window.unit:
        unit = _unix_unit(work)
        note, length = (
            f"{note}; the times were taken for {unit} since 1970",
            window.seconds * _UNIX_UNITS[unit],
        )
    work.report.notes.append(f"{note}.")
    return length


def _unix_unit(work: Workspace) -> str:
    ((typical,),) = work.run("actions.typical_time")
    for name, per_second in _UNIX_UNITS.items():
        if _UNIX_SECONDS[0] <= typical / per_second < _UNIX_SECONDS[1]:
            return name
    raise InputError(
        f"The actions' times are plain numbers, such as {typical:.15g}, so --window must be a plain "
        "number in their unit."
    )
