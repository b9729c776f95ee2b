"""What the database does with disk, memory and descriptors, and where it can live."""

import gc
import os
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pytest
from storing import NODES, ROUGH, SEEDS, answers, contents, copy, edges, partitions

import reachdb
from reachdb.query.catalog import QUERIES
from reachdb.store import directory

pytest_plugins = ["store_fixtures"]
ASKED = {
    "spread": {"seeds": [1, 2]},
    "seeds": {"k": 2},
    "tags": {"r": 1, "seeds": [1, 2]},
    "campaign": {"k": 2, "r": 1},
    "diversify": {"k": 2},
    "allocate": {},
    "revenue": {"k": 2},
    "rounds": {"k": 1, "rounds": 2},
    "block": {"sources": [1, 2], "max_nodes": 1},
    "opinion": {"k": 2, "item": "lp", "neutral": 2},
}
EVERY = [{"query": name, **options, **ROUGH} for name, options in ASKED.items()]
A_SIZE = r"\d [KMGTPE]B"


def built(db, seed):
    return db.run({**SEEDS, "random_seed": seed}).io["partitions_built"]


def lazy_bytes(db):
    return sum(path.stat().st_size for path in partitions(db) if not Path(f"{path}.keep").exists())


def test_info_shows_each_index(db):
    db.index(tags=["jazz"], **ROUGH)
    db.run({**SEEDS, "where": "age < 20"})
    for path in partitions(db):
        os.utime(path, (10**9, 10**9))
    db.run({**SEEDS, "where": "age < 20"})
    db.verify()
    info = db.info()
    lazy, kept = info["indexes"]
    assert (lazy["purpose"], lazy["kept"]) == ("RR sets (IC): all edges", False)
    assert (kept["purpose"], kept["kept"]) == ("worlds of tag jazz", True)
    assert kept["last_used"] == "2001-09-09T01:46:40+00:00"
    assert datetime.now(UTC) - datetime.fromisoformat(lazy["last_used"]) < timedelta(hours=1)
    assert lazy["bytes"] == lazy_bytes(db)
    assert info["index_bytes"] == sum(path.stat().st_size for path in partitions(db))


@pytest.mark.parametrize("by", ["a query", "vacuum"])
@pytest.mark.parametrize("oldest", [1, 2, 3])
def test_the_least_recently_used_go_first(db, by, oldest):
    sizes = {}
    for seed in (4, 1, 2, 3):
        built(db, seed)
        sizes[seed] = lazy_bytes(db) - sum(sizes.values())
    db.vacuum(cap=lazy_bytes(db) - sizes[4])
    others = sorted({1, 2, 3} - {oldest})
    assert [built(db, seed) for seed in others] == [0, 0]
    db.verify()
    if by == "vacuum":
        db.vacuum(cap=sum(sizes[seed] for seed in others))
    else:
        db.run({**SEEDS, "random_seed": 4, "epsilon": 0.5})
    assert [built(db, seed) for seed in others] == [0, 0]
    assert built(db, oldest) > 0


@pytest.mark.parametrize("cap", [0, 10**5, 10**6])
def test_lazy_partitions_stay_under_the_cap_and_kept_ones_stay(db, cap):
    expected = answers(db)
    db.index(tags="all", **ROUGH)
    db.index(**ROUGH)  # also claims what the query built
    kept = contents(db.path / "index")
    db.vacuum(cap=cap)
    assert reachdb.connect(db.path).info()["cap"] == cap
    for seed in range(1, 30):
        assert built(db, seed) > 0
        assert lazy_bytes(db) <= cap
    assert lazy_bytes(db) >= cap // 3
    assert kept.items() <= contents(db.path / "index").items()
    assert {path.parent for path in partitions(db)} == set(db.path.glob("index/*"))  # no empty folders
    assert answers(db) == expected
    db.ingest(edges=edges(1))
    assert db.info()["cap"] == cap


def test_a_query_that_fails_keeps_to_the_cap_too(db):
    class Failing:
        def independent(self, chosen):
            raise KeyboardInterrupt

    db.vacuum(cap=0)
    with pytest.raises(KeyboardInterrupt):
        db.seeds(k=2, matroid=Failing(), **ROUGH)
    assert not partitions(db)


@pytest.mark.parametrize("cap", [-1, "lots", True, float("nan")])
def test_a_wrong_cap_is_refused(db, cap):
    with pytest.raises(reachdb.InputError, match="--cap"):
        db.vacuum(cap=cap)


def test_vacuum_removes_the_orphaned_and_leaves_strangers_alone(db, tmp_path):
    db.index(**ROUGH)
    family, hexes = partitions(db)[0].parent.relative_to(db.path), "0123456789abcdef"
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "pilot-part.arrow").write_text("mine")
    (db.path / "index" / (2 * hexes)).symlink_to(outside)
    (db.path / f"tmp-{hexes[::-1]}").symlink_to(outside)
    strangers = [
        *("notes.txt", "tmp-notes", "old.tmp", ".hidden", "mine/edges.parquet", f"mine/tmp-{hexes}"),
        *("data/mine.parquet", "data/edges-copy.parquet", "data/mine/graph.arrow"),
        *("index/notes.txt", "index/mine/pilot-part.arrow", "index/mine/about.json", f"index/{'f' * 32}"),
        *(f"{family}/{name}" for name in ("notes.txt", "mine.arrow", "mine.keep", "a-part.arrow/inside")),
    ]
    orphans = [
        *(f"tmp-{hexes}/spill/block", f"data/edges-{2 * hexes}.parquet", f"{family}/tmp-{hexes}"),
        *(f"{family}/gone-part.arrow.keep", f"index/{'e' * 32}/pilot-part.arrow"),
    ]
    db.ingest(edges=edges(1))
    ours = {name for name in contents(db.path) if not name.startswith("index")}
    for name in strangers + orphans:
        (db.path / name).parent.mkdir(parents=True, exist_ok=True)
        (db.path / name).write_text("mine")
    db.vacuum()
    assert contents(db.path).keys() == {*ours, *strangers}
    db.vacuum(cap=0)
    db.ingest(edges=edges())
    assert all((db.path / name).read_text() == "mine" for name in strangers)
    assert contents(outside) == {"pilot-part.arrow": b"mine"}


def test_a_build_that_cannot_fit_says_so_before_it_starts(db, monkeypatch):
    expected = answers(db, [{**SEEDS, "no_index": True}])
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(used=0, free=5000))
    for options in ({}, {"tags": "all"}, {"items": "all"}):
        with pytest.raises(reachdb.LimitError, match=f"needs about .*{A_SIZE}, and the disk has 5 KB free"):
            db.index(**options)
    with pytest.warns(reachdb.ReachWarning, match="sampling in memory"):
        assert answers(db, [SEEDS]) == expected
    assert {path.name for path in partitions(db)} == {"pilot-part.arrow"}


def test_a_read_only_directory_answers_every_query(db, original, tmp_path):
    expected = answers(copy(original, tmp_path / "writable"), EVERY)
    db.index(**ROUGH)
    paths = [db.path, *db.path.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    try:
        before = contents(db.path), [path.stat().st_ctime_ns for path in paths]
        assert answers(db, EVERY) == expected
        assert db.run(SEEDS).io["partitions_read"] > 0
        assert db.verify()["ok"]
        assert db.info()["nodes"] == db.sql("FROM nodes").num_rows == NODES
        for write in (db.vacuum, db.learn, db.index, lambda: db.ingest(edges=edges(1))):
            with pytest.raises(reachdb.ReachError, match="read-only"):
                write()
        assert (contents(db.path), [path.stat().st_ctime_ns for path in paths]) == before
    finally:
        for path in paths:
            path.chmod(0o755)


def test_a_moved_or_copied_database_works(db, tmp_path):
    expected = answers(db)
    copied = copy(db.path, tmp_path / "copied")
    moved = reachdb.connect(db.path.rename(tmp_path / "moved"))
    with pytest.raises(reachdb.InputError, match="no database"):
        db.run(SEEDS)
    assert not db.path.exists()
    for other in (copied, moved):
        assert other.run(SEEDS).io["partitions_built"] == 0
        assert answers(other) == expected
        other.ingest(edges=edges(1))
        other.vacuum()
        assert answers(other) != expected


@pytest.mark.parametrize("name", ["notes.txt", "data/edges.csv", "manifest.json", "index/about.json"])
def test_ingest_refuses_a_directory_that_is_someone_elses(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"name": "mine"}')
    for dry_run in (False, True):
        with pytest.raises(reachdb.InputError, match="not empty and is not a reachdb database"):
            reachdb.connect(tmp_path).ingest(edges=edges(), dry_run=dry_run)
    assert contents(tmp_path) == {name: b'{"name": "mine"}'}


def test_nothing_but_a_good_ingest_creates_a_database(tmp_path):
    db = reachdb.connect(tmp_path / "db")
    bad = pa.table({"source": [1], "target": [2], "prob": [7.0]})
    for call in (db.info, db.verify, db.vacuum, db.learn, db.index, lambda: db.run(SEEDS)):
        with pytest.raises(reachdb.InputError, match="no database"):
            call()
    with pytest.raises(reachdb.InputError):
        db.ingest(edges=bad, prob="column")
    assert not any(tmp_path.iterdir())


def test_every_query_is_tried():
    assert {*ASKED, "evaluate"} == set(QUERIES)


ABSURD = [
    *({**request, "epsilon": epsilon} for request in EVERY for epsilon in (1e-9, 1e-300)),
    *({**request, "epsilon": 1e-9, "no_index": True} for request in EVERY),
    {"query": "spread", "seeds": [1], "tags": ["jazz"], "epsilon": 1e-9},
    {"query": "rounds", "k": 1, "rounds": 10**9},
    {"query": "rounds", "k": 1, "rounds": 2**63 - 1},
    *(
        {"query": "evaluate", "answer": {"query": "seeds", "seeds": [1]}, "runs": runs}
        for runs in (10**12, 2**63 - 1)
    ),
]


def label(request):
    return " ".join(f"{value!s:.12}" for name, value in request.items() if name != "threads")


@pytest.mark.parametrize("asked", ABSURD, ids=label)
def test_an_absurd_request_is_refused_with_its_size(db, asked):
    with pytest.raises(reachdb.LimitError, match=A_SIZE):
        db.run(asked)
    assert {path.name for path in partitions(db)} <= {"pilot-part.arrow"}


@pytest.mark.parametrize("options", [{}, {"tags": "all"}, {"items": "all"}], ids=str)
@pytest.mark.parametrize("epsilon", [1e-9, 1e-300])
def test_an_absurd_index_is_refused_with_its_size(db, options, epsilon):
    with pytest.raises(reachdb.LimitError, match=A_SIZE):
        db.index(epsilon=epsilon, **options)
    assert {path.name for path in partitions(db)} <= {"pilot-part.arrow"}


COUNTS = ("k", "r", "attention", "max_nodes", "max_edges", "hops")


@pytest.mark.parametrize("huge", [10**12, 2**63 - 1])
@pytest.mark.parametrize("name", [name for name in ASKED if set(COUNTS) & set(QUERIES[name].options)])
def test_a_huge_count_means_all_there_are(db, name, huge):
    request = {"query": name, **ASKED[name], **ROUGH, "targets": list(range(20))}
    counts = [option for option in COUNTS if option in QUERIES[name].options]
    answer = db.run(request | dict.fromkeys(counts, huge))
    assert answer.value == db.run(request | dict.fromkeys(counts, 10**4)).value


def test_a_count_past_64_bits_is_refused(db):
    for rounds in (10**400, "9" * 400):
        with pytest.raises(reachdb.InputError, match="--rounds must be at most 9,223,"):
            db.rounds(k=1, rounds=rounds)


def held(db):
    """The open descriptors, and the mappings of the database's files."""
    maps = Path("/proc/self/maps").read_text()
    return len(list(Path("/proc/self/fd").iterdir())), maps.count(str(db.path))


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_descriptors_and_mappings_stay_flat(db, monkeypatch):
    """Every round maps new partitions. Nothing may wait for the garbage collector."""
    monkeypatch.setattr(directory, "_MAPPED_FILES", 20)
    answers(db, EVERY)
    gc.collect()
    gc.disable()
    try:
        counts = []
        for turn in range(1, 4):
            db.ingest(edges=edges(turn % 2))
            answers(db, [{**request, "random_seed": turn, "where": "age < 60"} for request in EVERY])
            counts.append(held(db))
        assert counts == counts[:1] * len(counts)
        db.close()
        assert held(db)[1] == 0
    finally:
        gc.enable()
