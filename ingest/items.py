"""The items table, and the checks that tie topic mixes and clicks to the edges' tags."""

from collections.abc import Mapping

from reachdb.base.errors import InputError, unknown
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.repeats import one_row_each
from reachdb.ingest.report import counted
from reachdb.ingest.tables import without
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import script

_COLUMNS = ("cpe", "budget", "leaning", "gamma")
_NAMING = ("item_tags", "clicks")


def update_items(work: Workspace, loaded: Loaded | None) -> None:
    """Call this once `item_tags` and `clicks` are up to date."""
    listed = script("items.none")
    if work.has("items") and (not loaded or work.request.updates):
        listed = script("items.stored", table=work.old("items"))
    if loaded and work.request.remove:
        listed = _remove(work, loaded, listed)
    elif loaded:
        cells = [
            f"if(given.item IS NULL, stored.{name}, given.{name}) AS {name}"
            if name in loaded.columns
            else f"stored.{name}"
            for name in _COLUMNS
        ]
        table = one_row_each(work, loaded, ["item"])
        listed = script("items.changed", rows=listed, table=table, cells=", ".join(cells))
    named = [f"SELECT item FROM {work.latest(name)}" for name in _NAMING if _has(work, name, "item")]
    work.run("items.members", listed=listed, named=" UNION ALL ".join(named) or script("items.none"))
    work.facts["items"] = work.save("items", script("items.table", type=work.id_type("item_members", "item")))


def check_tags(work: Workspace, inputs: Mapping[str, Loaded]) -> None:
    """Refuse a given mix over unknown tags. Stored rows whose tags have since gone only earn a warning."""
    tags = work.latest("tags") if work.has("tags") else "(SELECT '' AS tag LIMIT 0)"
    given = inputs.get("item_tags") if not work.request.remove else None
    if given:
        for _, item, tag in work.run("items.unknown_tags", table=given.table, owner="item", tags=tags):
            known = [row[0] for row in work.rows(f"SELECT tag FROM {tags}")]
            advice = "" if known else "The edges have no tags: give them a tag column, or use --actions."
            raise InputError(f"{given.label}: the mix of item {item!r}: {unknown('tag', tag, known, advice)}")
        if (item := work.run("items.weightless", table=work.latest("item_tags"))[0][0]) is not None:
            raise InputError(f"{given.label}: the weights of item {item!r} are all 0.")
    for name in _NAMING:
        if _has(work, name, "tag"):
            for rows, _, tag in work.run("items.unknown_tags", table=work.latest(name), owner=0, tags=tags):
                warning = (
                    f"{name} has {counted(rows, 'row')} with tags that no edge carries, such as {tag!r}."
                )
                work.report.warnings.append(warning)


def _has(work: Workspace, name: str, column: str) -> bool:
    return work.has(name) and column in work.types(work.latest(name))


def _remove(work: Workspace, loaded: Loaded, listed: str) -> str:
    """An item takes its mix and its clicks with it, which would otherwise name it again."""
    if not work.has("items"):
        raise InputError("There are no stored items to remove from.")
    given, stored = (f"SELECT item::VARCHAR AS item FROM {t}" for t in (loaded.table, work.old("items")))
    work.about(loaded).drop("not stored", work.count(without(given, stored, ["item"])))
    removed = work.facts["items"] - work.count(without(stored, given, ["item"]))
    work.about(loaded).notes.append(f"removed {counted(removed, 'item')}, with their mixes and clicks")
    for name in _NAMING:
        if _has(work, name, "item"):
            work.save(name, f"FROM ({without(f'FROM {work.latest(name)}', given, ['item'])}) ORDER BY ALL")
    return without(listed, given, ["item"])
