"""Which way the rows of edges run. The database remembers it, to read later rows as it did the first."""

from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.request import DIRECTIONS
from reachdb.ingest.workspace import Workspace

_MEANINGS = {
    "forward": "forward: the source influences the target",
    "reverse": "reversed: the target influences the source",
    "undirected": "undirected: each edge goes both ways",
}


def settle_direction(work: Workspace, edges: Loaded) -> str:
    """The one of `DIRECTIONS` in which to read the input. It goes into the report, and is stored if new."""
    asked = next((name for name in DIRECTIONS if getattr(work.request, name)), None)
    stored = work.facts.get("direction") if work.request.updates else None
    # That the first file called itself undirected says nothing against a later file's own word.
    overruled = work.facts.get("direction_declared") and (edges.one_way or edges.mixed)
    followed = None if asked or overruled else stored
    direction = "undirected" if edges.undirected else asked or followed or "forward"
    note = _MEANINGS[direction]
    if stored and direction != stored:
        work.about(edges).notes.append(f"{note}, for these rows only; the stored direction is {stored}")
    elif followed and direction != "forward" and not edges.undirected:
        work.about(edges).notes.append(f"{note}, as in the stored edges; --forward takes the rows as written")
    elif direction != "forward" or stored:
        work.about(edges).notes.append(note)
    if not stored and (not work.request.updates or not (work.facts.get("edges") or work.has("links"))):
        declared = edges.undirected and asked in (None, "forward")
        work.facts.update(direction=direction if declared else asked or direction)
        work.facts.update(direction_declared=declared)
    if direction == "forward" and not asked:
        _warn_of_followers(work, edges)
    return direction


def _warn_of_followers(work: Workspace, edges: Loaded) -> None:
    name = edges.columns["source"]
    if name.casefold().startswith(("follower", "truster", "trustor")):
        work.report.warnings.append(
            f"{edges.label}: influence was taken to run from the column {name!r}. "
            "It usually runs towards a follower: if so, add --reverse."
        )
