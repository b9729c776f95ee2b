"""Which rows the edges will have, from the input, the stored network and the log of actions."""

from dataclasses import dataclass, replace

from reachdb.base.errors import InputError
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.report import counted
from reachdb.ingest.request import Rule, parse_rule
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import script

_NO_ROWS = (
    "SELECT 0 AS source, 0 AS target, '' AS tag, 0::DOUBLE AS given, 0::DOUBLE AS count, 0 AS _row LIMIT 0"
)


@dataclass(frozen=True)
class EdgeRows:
    """A query for source, target (numbers), tag (text), given, count and _row, and what its columns hold."""

    query: str = _NO_ROWS
    most: int = 0  # rows, at most
    tagged: bool = False
    given: bool = False  # every row has a number that can serve as its probability
    counted: bool = False  # `count` holds the user's numbers, not a 1 a row
    rule: Rule = Rule("wc")  # noqa: RUF009 (a tuple) - the rule that applies unless the user names one
    plain: bool = True  # `count` is 1 throughout


def edge_rows(work: Workspace, loaded: Loaded | None) -> EdgeRows:
    """The rows before any are derived from actions. The query follows later changes to `numbers`."""
    if not loaded:
        return _stored(work) if work.has("edges") else EdgeRows()
    given = _given(work, loaded)
    if not work.request.updates or not (work.request.remove or work.facts.get("edges") or work.has("links")):
        return given
    stored = _stored(work)
    if given.tagged != stored.tagged and (given.tagged or work.request.append):
        raise InputError(
            f"{loaded.label} has {'a' if given.tagged else 'no'} tag column, unlike the stored edges"
            f"{' (whose tags come from --actions)' if work.has('links') else ''}."
        )
    keys = "source, target, tag" if given.tagged else "source, target"
    kept = script("edges.without", rows=stored.query, others=given.query, keys=keys)
    matched = stored.most - work.count(kept)
    if work.request.remove:
        missing = script("edges.without", rows=given.query, others=stored.query, keys=keys)
        work.about(loaded).drop("not stored", given.most - work.count(given.query) + work.count(missing))
        work.about(loaded).notes.append(f"removed {counted(matched, 'row')}; their nodes stay")
        return replace(stored, query=kept)
    work.about(loaded).notes.append(f"appended; {counted(matched, 'stored row')} replaced")
    if given.given and stored.rule.name != "column" and not work.request.prob and given.rule.name == "column":
        work.report.warnings.append(
            f"{loaded.label} seems to hold probabilities, but the stored rule {stored.rule} applies."
        )
    return replace(
        stored,
        query=f"({kept}) UNION ALL ({given.query})",
        most=stored.most + given.most,
        given=stored.given and given.given,
        counted=stored.counted or given.counted,
    )


def followed_rows(work: Workspace, rows: EdgeRows) -> EdgeRows:
    """Tag counts on the arcs of `rows`, from the stored actions. The arcs themselves are kept as `links`."""
    work.run("actions.links", rows=rows.query)
    links = work.save("links", "FROM links ORDER BY target, source")
    work.run("actions.counts", actions=work.latest("actions"))
    idle = work.run("actions.unfollowed")[0][0]
    if idle == links and not work.request.remove:
        raise InputError(
            "On no edge did the target act on an item and tag later than the source, so --actions would "
            "leave no edges. Are the edges the right way round (--reverse, --undirected)?"
        )
    work.report.notes.append(
        f"actions: on {links - idle:,} of {counted(links, 'edge')} the target followed the source; "
        "the others carry no tag, and so no influence."
    )
    keeps_rule = work.base.has("links") and (work.request.updates or not work.request.tables)
    rule = parse_rule(work.facts["prob"]) if keeps_rule or _only_nodes(work) else Rule("counts", 5)
    return EdgeRows("FROM followed", work.count("FROM followed"), True, False, True, rule, plain=False)


def _only_nodes(work: Workspace) -> bool:
    return work.base.has("links") and not {"edges", "actions"} & set(work.request.tables)


def _given(work: Workspace, loaded: Loaded) -> EdgeRows:
    tagged = "tag" in loaded.columns
    role = next((role for role in ("prob", "count", "weight") if role in loaded.columns), None)
    least, most, whole = (
        work.run("edges.numbers", table=loaded.table, column=role)[0] if role else (1, 1, True)
    )
    given, counts = role is not None and (most or 0) <= 1, role in ("count", "weight")
    if role == "prob" or (given and least != 1 and not (role == "count" and whole)):
        rule = Rule("column")
    else:
        rule = Rule("counts", 5) if tagged else Rule("wc" if least == most == 1 else "share")
    ends = [("target", "source") if work.request.reverse else ("source", "target")]
    if work.request.undirected or loaded.undirected:
        ends.append(ends[0][::-1])
        work.about(loaded).notes.append("undirected: each edge goes both ways")
    elif work.request.reverse:
        work.about(loaded).notes.append("reversed: the target influences the source")
    fields = {
        "table": loaded.table,
        "type": work.types("numbers")["id"],
        "tag": "e.tag::VARCHAR" if tagged else "NULL::VARCHAR",
        "given": f"e.{role}" if given else "NULL",
        "count": f"e.{role}" if counts else "1",
    }
    if work.types(loaded.table)["source"] == "VARCHAR":
        fields["type"] = "VARCHAR"
    query = " UNION ALL ".join(f"({script('edges.given', source=s, target=t, **fields)})" for s, t in ends)
    loops = work.run("edges.loops", table=loaded.table)[0][0]
    work.about(loaded).drop("loops", loops)
    return EdgeRows(query, (loaded.rows - loops) * len(ends), tagged, given, counts, rule, plain=not counts)


def _stored(work: Workspace) -> EdgeRows:
    if work.base.has("links"):
        query = script("edges.stored", table=work.old("links"), tag="NULL::VARCHAR", given="NULL", count="1")
        return EdgeRows(query, work.count(query))
    rule, tagged = parse_rule(work.facts["prob"]), work.base.has("tags")
    table = work.old("edges")
    given = "e.prob" if rule.name == "column" else "e.given" if "given" in work.types(table) else "NULL"
    if tagged:
        table = script("edges.stored_tagged", edges=table, tags=work.old("tags"))
    tag = "e.tag" if tagged else "NULL::VARCHAR"
    query = script("edges.stored", table=table, tag=tag, given=given, count="e.count")
    return EdgeRows(
        query, work.count(query), tagged, given != "NULL", work.facts["counted"], rule, plain=False
    )
