"""What only large inputs use: the radix sort, and reading Parquet pairs where they lie."""

import os
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from ingesting import Db
from pyarrow import parquet

from reachdb.base import radix
from reachdb.base.errors import InputError
from reachdb.ingest import run
from reachdb.ingest.formats import columnar

ROWS = 3000


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(columnar, "_LARGE", 0)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("shape", ["pairs", "one hub", "equal", "wide", "sorted"])
def test_the_radix_sort_agrees_with_pythons(monkeypatch, shape, inverted, threads):
    monkeypatch.setattr(radix, "_IN_CACHE", 40)
    monkeypatch.setattr(radix, "_AT_ONCE", 700)
    rng = np.random.default_rng(1)
    targets, sources = rng.integers(0, 2**31 - 1, (2, 9000))
    keys = {
        "pairs": targets % 300 << 32 | sources % 5000,
        "one hub": np.where(sources % 9, 77, targets) << 32 | sources,
        "equal": np.full(9000, 5),
        "wide": rng.integers(0, 2**63 - 1, 9000),
        "sorted": np.arange(9000),
    }[shape]
    keys = ~keys if inverted else keys
    expected = sorted(keys.tolist())
    radix.radix_sort(keys, threads)
    assert keys.tolist() == expected


def pairs_file(path, seed, step=1):
    sources, targets = np.random.default_rng(seed).integers(-20, 200, (2, ROWS)) * step
    parquet.write_table(pa.table({"source": sources, "target": targets}), path)
    return set(zip(sources.tolist(), targets.tolist(), strict=True))


def weighted_cascade(pairs):
    arcs = {(source, target) for source, target in pairs if source != target}
    degrees = Counter(target for _, target in arcs)
    return {(source, target, None): 1 / degrees[target] for source, target in arcs}


@pytest.mark.parametrize("step", [1, 10**12])
@pytest.mark.parametrize("undirected", [False, True])
def test_pairs_in_parquet_files_are_loaded_appended_and_removed(tmp_path, step, undirected):
    def both(pairs):
        return pairs | {pair[::-1] for pair in pairs} if undirected else pairs

    db, paths = Db(tmp_path), [tmp_path / f"{name}.parquet" for name in "abc"]
    first, second, third = (both(pairs_file(path, seed, step)) for seed, path in enumerate(paths))
    assert db.ingest(edges=paths[:2], undirected=undirected)["tables"][0]["rows"] == 2 * ROWS
    assert db.probs() == pytest.approx(weighted_cascade(first | second))
    db.ingest(edges=paths[2], append=True)
    assert db.probs() == pytest.approx(weighted_cascade(first | second | third))
    db.ingest(edges=paths[0], remove=True)
    assert db.probs() == pytest.approx(weighted_cascade((second | third) - first))
    db.check_arrays()


def test_pairs_in_parquet_join_those_of_other_formats(tmp_path):
    db, pairs = Db(tmp_path), pairs_file(tmp_path / "a.parquet", 1)
    (tmp_path / "b.gml").write_text(
        "graph [ node [ id 900 ] node [ id 901 ] edge [ source 900 target 901 ] ]"
    )
    db.ingest(edges=[tmp_path / "a.parquet", tmp_path / "b.gml"])
    assert db.probs() == pytest.approx(weighted_cascade(pairs | {(900, 901), (901, 900)}))


def test_a_gap_late_in_a_parquet_file_is_named(tmp_path):
    table = pa.table({"source": range(ROWS), "target": [*range(1, ROWS), None]})
    parquet.write_table(table, tmp_path / "a.parquet")
    with pytest.raises(InputError, match=f"row {ROWS}"):
        Db(tmp_path).ingest(edges=tmp_path / "a.parquet")


def test_a_damaged_page_is_called_so(tmp_path):
    parquet.write_table(
        pa.table({"source": range(ROWS), "target": range(1, ROWS + 1)}), tmp_path / "a.parquet"
    )
    with (tmp_path / "a.parquet").open("r+b") as file:
        file.seek(5)
        file.write(b"\0" + b"\xff" * 20)
    with pytest.raises(InputError, match=r"a\.parquet: it seems damaged") as refusal:
        Db(tmp_path).ingest(edges=tmp_path / "a.parquet")
    assert str(refusal.value).isprintable()


@pytest.mark.skipif(os.sep != "/", reason="no name has these characters")
@pytest.mark.parametrize("name", ["a\\b*.parquet", "a\\[b].csv"])
def test_a_name_with_a_backslash_is_no_pattern(tmp_path, name):
    if name.endswith("csv"):
        (tmp_path / name).write_text("source,target\n1,2\n3,4\n")
    else:
        parquet.write_table(pa.table({"source": [1, 3], "target": [2, 4]}), tmp_path / name)
    assert Db(tmp_path).ingest(edges=tmp_path / name)["edges"] == 2


@pytest.mark.parametrize("change", [lambda path: pairs_file(path, 2, step=3), os.remove])
@pytest.mark.parametrize("step", ["linked_among", "edge_rows"])
@pytest.mark.parametrize("others", [[], ["edges.csv"]])
def test_a_file_that_changes_between_passes_stores_nothing(tmp_path, monkeypatch, change, step, others):
    db, path, original = Db(tmp_path), tmp_path / "a.parquet", getattr(run, step)
    db.ingest(edges="source,target\n1,2\n")
    pairs_file(path, 1)
    changes = iter([change])
    monkeypatch.setattr(run, step, lambda *given: ([each(path) for each in changes], original(*given))[1])
    with pytest.raises(InputError, match=r"a\.parquet changed while it was being read"):
        db.ingest(edges=[path, *(tmp_path / name for name in others)], nodes="a,b\n1,2\n3,4\n")
    assert db.probs() == {(1, 2, None): 1}
