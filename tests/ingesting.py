"""A database for the tests of ingest, with short ways to write tables and to read them back."""

from collections import defaultdict

import pyarrow as pa
import pytest

from reachdb.ingest.readers.specs import SPECS
from reachdb.ingest.run import ingest
from reachdb.store.directory import Store
from reachdb.store.network import Network
from reachdb.store.sandbox import run_sql


class Db:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.store = folder, Store(folder / "db")

    def ingest(self, **options):
        """A table is CSV text, a dict of columns, (names, rows) or a path."""
        tables = {name: self._table(name, value) for name, value in options.items() if name in SPECS}
        return ingest(self.store, options | tables)

    def _table(self, name, value):
        if isinstance(value, str):
            (self.folder / f"{name}.csv").write_text(value)
            return self.folder / f"{name}.csv"
        if isinstance(value, tuple):
            value = dict(zip(value[0], zip(*value[1], strict=True), strict=True))
        return pa.table({k: pa.array(v) for k, v in value.items()}) if isinstance(value, dict) else value

    @property
    def network(self):
        return Network(self.store.snapshot())

    def ids(self):
        return self.network.nodes.ids.to_pylist()

    def files(self):
        return {path: path.read_bytes() for path in self.store.folder.rglob("*") if path.is_file()}

    def rows(self, query):
        return sorted(
            tuple(row.values()) for row in run_sql(self.store.snapshot(), query, 10**9, 1).to_pylist()
        )

    def probs(self):
        rows = run_sql(self.store.snapshot(), "FROM edges", 10**9, 1).to_pylist()
        return {(row["source"], row["target"], row.get("tag")): row["prob"] for row in rows}

    def check_arrays(self):
        """The adjacency arrays say what the edges table says, in the order that they promise."""
        network, ids, probs = self.network, self.ids(), self.probs()
        missed = defaultdict(lambda: 1.0)
        for (source, target, _), prob in probs.items():
            missed[source, target] *= 1 - prob
        offsets, sources, chances = (array.tolist() for array in network.incoming())
        arcs = [(v, sources[at]) for v in range(len(ids)) for at in range(offsets[v], offsets[v + 1])]
        assert arcs == sorted(set(arcs))
        assert (len(offsets), len(arcs)) == (network.node_count + 1, network.arc_count)
        found = {(ids[u], ids[v]): chance for (v, u), chance in zip(arcs, chances, strict=True)}
        assert found == pytest.approx({arc: 1 - miss for arc, miss in missed.items()})
        tagged = {}
        for tag, name in enumerate(network.tags.ids.to_pylist()):
            rows = list(zip(*(array.tolist() for array in network.tag_arcs(tag)), strict=True))
            assert rows == sorted(rows)
            assert all(arcs[arc] == (v, u) for arc, u, v, _ in rows)
            tagged |= {(ids[u], ids[v], name): prob for _, u, v, prob in rows}
        assert tagged == pytest.approx({key: prob for key, prob in probs.items() if key[2] is not None})
