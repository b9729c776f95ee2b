"""A small update: the steps of a full ingest, on just the nodes and targets that it touches.

It stores layers over the tables (`store/changes/`). Where that cannot express the change, or would cost as
much, it takes back what it did, and the tables are written whole.
"""

from reachdb.ingest.items import check_tags, update_items
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.tables import update_keyed_tables
from reachdb.ingest.twins import warn_of_twins
from reachdb.ingest.updates.edges import change_edges
from reachdb.ingest.updates.keyed import add_vectors, follow_removal
from reachdb.ingest.updates.log import Log
from reachdb.ingest.updates.nodes import NotSmall, change_nodes
from reachdb.ingest.vectors import update_vectors
from reachdb.ingest.workspace import Workspace
from reachdb.store.changes.fold import FOLDED, fold, has_outgrown

_FEW_ROWS, _SHARE = 1 << 13, 1 / 8  # an input is small if it is under either


def apply_small(work: Workspace, inputs: dict[str, Loaded], embeddings: list[Loaded]) -> bool:
    """Make the change if it is a small one. If not, leave everything as it was."""
    if not _may_be_small(work, inputs, embeddings):
        return False
    try:
        with work.tentatively():
            _apply(work, inputs, embeddings)
    except NotSmall:
        return False
    if not work.request.dry_run:
        _fold(work)
    return True


def _may_be_small(work: Workspace, inputs: dict[str, Loaded], embeddings: list[Loaded]) -> bool:
    request, facts = work.request, work.facts
    if not request.updates or not facts.get("edges") or request.window or "actions" in inputs:
        return False
    rewires = "edges" in inputs or (request.remove and "nodes" in inputs)
    if (rewires or request.prob) and (work.has("actions") or work.has("links")):
        return False
    if request.prob and (str(request.prob) != facts["prob"] or "edges" not in inputs):
        return False
    same_vectors = facts.get("cosines") == work.commit.files.get("node_vectors")
    if facts["prob"].startswith("cosine") and (embeddings or rewires) and not same_vectors:
        return False
    given = [(name, inputs[name].rows) for name in ("edges", "nodes") if name in inputs]
    return all(rows <= max(_FEW_ROWS, _SHARE * work.base.stored_rows(name)) for name, rows in given)


def _apply(work: Workspace, inputs: dict[str, Loaded], embeddings: list[Loaded]) -> None:
    edges, log = inputs.get("edges"), Log(work)
    nodes = change_nodes(work, edges, inputs.get("nodes"), log)
    others = {name: loaded for name, loaded in inputs.items() if name not in ("edges", "nodes")}
    vectors = add_vectors(work, nodes, embeddings) if embeddings and not others else None
    if embeddings and not vectors and work.facts["prob"].startswith("cosine"):
        raise NotSmall
    tables = bool(others or (embeddings and not vectors))
    if tables := tables or (len(nodes.gone) > 0 and not follow_removal(work, nodes)):
        nodes.publish_all(work)
        update_keyed_tables(work, others, moved=bool(len(nodes.gone)))
        update_vectors(work, embeddings, moved=bool(len(nodes.gone)))
    change_edges(work, nodes, edges, vectors, log)
    if tables:
        update_items(work, inputs.get("items"))
    if tables or "tags" in work.written:
        check_tags(work, inputs)
        warn_of_twins(work, others, ("tag", "item"))
    log.store()


def _fold(work: Workspace) -> None:
    reached = work.commit.reached()
    for name in FOLDED:
        arrays = 16 * reached.row_count(name) + 8 * work.facts["edges"] if name == "edges" else 0
        if has_outgrown(reached, name) and work.fits(arrays):
            fold(work.commit, reached, name)
