"""One ingest, from the options to the commit."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from reachdb.base.errors import InputError
from reachdb.base.progress import progress
from reachdb.ingest.edges import EdgeRows, drop_negative, edge_rows
from reachdb.ingest.graph import store_graph
from reachdb.ingest.items import check_tags, update_items
from reachdb.ingest.nodes import Nodes, gather_nodes, linked_among, publish_numbers, store_nodes
from reachdb.ingest.readers.source import SPECS, Hints, Loaded, TableSpec, read_table
from reachdb.ingest.request import LEARNED, IngestRequest, parse_request
from reachdb.ingest.tables import update_keyed_tables
from reachdb.ingest.twins import warn_of_twins
from reachdb.ingest.updates.log import log_new_leanings
from reachdb.ingest.updates.run import apply_small
from reachdb.ingest.vectors import update_vectors
from reachdb.ingest.workspace import Workspace, workspace
from reachdb.present import picture
from reachdb.store.directory import Commit, Store
from reachdb.store.manifest import MANIFEST, Manifest
from reachdb.store.snapshot import Snapshot

CLUSTERED_FROM = 5000  # nodes; a smaller network is a few blocks of the world index in any order


def ingest(store: Store, options: Mapping[str, Any]) -> dict[str, Any]:
    """Make the change that `options` ask for, whole or not at all, and return the report."""
    request = parse_request(options)
    if request.plot and picture.destination(request.plot).resolve().is_relative_to(store.folder.resolve()):
        raise InputError(f"{request.plot} is inside the database. Write it somewhere else.")
    with _change(store, request) as commit, workspace(request, commit, store.spare) as work:
        if not work.has("nodes") and not _starts_network(request):
            advice = ", or --jaccard to make them from the ratings" if "ratings" in request.tables else ""
            raise InputError(
                f"There is no database at {store.folder}. The first ingest needs --edges{advice}."
            )
        hints = Hints(request, request.tables)
        try:
            inputs, embeddings = _read(work, hints)
            work.facts.setdefault("items", 0)
            _settle_tags(work, inputs)
            work.is_small = apply_small(work, inputs, embeddings)
            if not work.is_small:
                _apply(work, inputs, embeddings)
        finally:  # a file that changed is also the cause of whatever went wrong
            for stamp in hints.stamps:
                stamp.check()
        if request.plot:
            _plot(work)
    return work.report.to_dict(commit.facts, dry_run=request.dry_run)


def _starts_network(request: IngestRequest) -> bool:
    return not request.remove and any(v is not None for v in (request.edges, request.nodes, request.jaccard))


@contextmanager
def _change(store: Store, request: IngestRequest) -> Iterator[Commit]:
    """A dry run does all the work, in a temporary folder."""
    if not request.dry_run:
        with store.commit(create=True) as commit:
            yield commit
        return
    if store.folder.exists():
        store.check_folder()
    exists = (store.folder / MANIFEST).exists()
    with TemporaryDirectory(prefix="reachdb-") as folder:
        yield Commit(Path(folder), store.snapshot() if exists else Snapshot(store.folder, Manifest()))


def _read(work: Workspace, hints: Hints) -> tuple[dict[str, Loaded], list[Loaded]]:
    """The inputs by table, and the embeddings, whose files may be about nodes or about items."""
    embeddings = []
    inputs: dict[str, Loaded] = {}
    for name in work.request.tables:
        source = getattr(work.request, name)
        if name == "nodes" and not work.request.updates and ("edges" in inputs or work.has("nodes")):
            hints = replace(hints, linked=partial(linked_among, work, inputs.get("edges")))
        apart = name == "embeddings" and isinstance(source, list | tuple)
        for part in source if apart else [source]:
            with progress(f"Reading {name.replace('_', ' ')}"):
                loaded = read_table(work.con, part, _spec(work, name), hints, work.commit.scratch)
            work.announce(name, loaded)
            if name == "edges" and work.request.drop_negative:
                drop_negative(work, loaded)
            if loaded.nodes:
                work.announce("nodes", loaded.nodes)
            if name == "embeddings":
                embeddings.append(loaded)
            else:
                inputs[name] = loaded
    if work.request.jaccard is not None:
        from reachdb.ingest.jaccard import similar_raters

        inputs["edges"] = similar_raters(work, inputs.get("ratings"), work.request.jaccard)
    return inputs, embeddings


def _spec(work: Workspace, name: str) -> TableSpec:
    spec, request = SPECS[name], work.request
    if request.remove:
        return spec.keys_only()
    if name == "edges" and str(request.prob or (request.append and work.facts.get("prob"))) == "column":
        spec = replace(spec, roles=tuple(replace(role, most=1) for role in spec.roles))
    if name == "edges" and request.drop_negative:
        signed = (replace(role, least=-math.inf) if role.name == "weight" else role for role in spec.roles)
        spec = replace(spec, roles=tuple(signed))
    return spec


def _apply(work: Workspace, inputs: dict[str, Loaded], embeddings: list[Loaded]) -> None:
    edges, listed, before = inputs.get("edges"), inputs.get("nodes"), work.facts.get("nodes", 0)
    tagged = any("tag" in inputs[name].columns for name in ("edges", "actions") if name in inputs)
    afresh = not work.facts.get("edges") or (tagged and not work.has("tags") and not work.request.remove)
    afresh = afresh and (tagged or edges is not None)
    with progress("Numbering nodes"):
        nodes = gather_nodes(work, edges, listed, afresh=afresh)
        rows = edge_rows(work, edges)
        if afresh and tagged and len(nodes) >= CLUSTERED_FROM:
            _cluster(work, nodes, rows)
        moved = nodes.moved(before)
        if edges or listed or moved:
            store_nodes(work, nodes, edges, listed)
    update_keyed_tables(work, inputs, moved=moved)
    update_vectors(work, embeddings, moved=moved)
    new_cosines = bool(embeddings) and work.facts.get("prob", "").startswith("cosine")
    new_rule = work.request.prob or work.request.window
    if edges or "actions" in inputs or new_rule or new_cosines or moved or len(nodes) != before:
        _store_edges(work, nodes, rows, edges)
    elif listed and "history" in work.facts:
        log_new_leanings(work)
    update_items(work, inputs.get("items"))
    check_tags(work, inputs)
    warn_of_twins(work, inputs)


def _store_edges(work: Workspace, nodes: Nodes, rows: EdgeRows, edges: Loaded | None) -> None:
    if work.has("actions"):
        from reachdb.ingest.actions.derive import derive_rows

        rows, chunks = derive_rows(work, rows, edges)
        store_graph(work, nodes, rows, None, chunks)
        return
    if work.request.window or work.request.prob == LEARNED:
        option = "--window" if work.request.window else "--prob learned"
        raise InputError(f"{option} needs a log of who acted on what when: give --actions.")
    work.commit.drop("links")
    work.facts.pop("window", None)
    store_graph(work, nodes, rows, edges)


def _plot(work: Workspace) -> None:
    from reachdb.ingest.actions.verdict import charts

    if not work.report.backtest:
        raise InputError("--plot draws the back-test of learned probabilities, so it needs --prob learned.")
    picture.plot(charts(work.report.backtest), work.request.plot)


def _settle_tags(work: Workspace, inputs: dict[str, Loaded]) -> None:
    """Tags come either from the edges' own column or from actions."""
    edges = inputs.get("edges")
    if edges and "tag" in edges.columns:
        if "actions" in inputs:
            raise InputError(
                f"With --actions, any tags come from the log, but {edges.label} has its own. "
                "--column edges.tag=none leaves them out."
            )
        if work.has("actions") and not work.request.updates:
            work.commit.drop("actions")
            work.report.warnings.append("Dropped the stored actions: the new edges have their own tags.")
    elif "actions" in inputs and work.has("tags") and not work.has("links") and not edges:
        work.report.warnings.append(
            "The stored edges lose their own tags: with --actions, any come from the log."
        )


def _cluster(work: Workspace, nodes: Nodes, rows: EdgeRows) -> None:
    from reachdb.ingest.locality import local_numbers

    nodes.numbers = local_numbers(work, rows, len(nodes))
    publish_numbers(work, nodes)
