"""Users' embeddings, which become the tables `node_vectors` and `item_vectors`."""

from reachdb.base.errors import InputError
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.tables import update_table
from reachdb.ingest.workspace import Workspace


def update_vectors(work: Workspace, inputs: list[Loaded], *, moved: bool) -> None:
    given = []
    for role in ("node", "item"):
        name, parts = f"{role}_vectors", [loaded for loaded in inputs if _names(work, loaded, role)]
        if parts:
            columns = f"{role}::VARCHAR AS {role}" + ("" if work.request.remove else ", vector")
            selects = [f"SELECT {columns} FROM {part.table} WHERE {role} IS NOT NULL" for part in parts]
            work.rows(f"CREATE TEMP TABLE {name} AS {' UNION ALL '.join(selects)}")
            given.append(name)
        update_table(work, name, parts[0] if parts else None, moved=moved, table=name)
    if given and not work.request.remove:
        _keep_one_space(work, given)


def _names(work: Workspace, loaded: Loaded, role: str) -> bool:
    return role in loaded.columns and work.count(f"FROM {loaded.table} WHERE {role} IS NOT NULL") > 0


def _keep_one_space(work: Workspace, given: list[str]) -> None:
    """Vectors are only comparable if they have one length and come from one recommender."""
    lengths = set()
    for name in given:
        lengths.update(work.run("tables.vector_lengths", table=work.latest(name))[0][:2])
    for name in {"node_vectors", "item_vectors"}.difference(given):
        if work.has(name):
            ((length, _, learnt),) = work.run("tables.vector_lengths", table=work.latest(name))
            if work.request.append:
                lengths.add(length)
            elif learnt or length not in lengths:
                work.commit.drop(name)
                work.report.warnings.append(f"Dropped the stored {name}, which do not go with the new ones.")
    if len(lengths) > 1:
        raise InputError(f"--embeddings: vectors need one length, not {min(lengths)} and {max(lengths)}.")
