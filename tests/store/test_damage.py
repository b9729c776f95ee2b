"""A damaged file gives the right answer or an error that names it."""

import json
import os
import re
from contextlib import suppress
from itertools import cycle, product

import numpy as np
import pyarrow as pa
import pytest
from command_line import run
from storing import ROUGH, SEEDS, TAGGED, answers, contents, copy, edges, noting_warnings, partitions, tables

import reachdb
from reachdb.base.arrays import fingerprint
from reachdb.store.arrayfile import BLOCK, ArrayFile, Meter, check_whole, write_arrays
from reachdb.store.marking import read_ranges, with_sector_sums

pytest_plugins = ["store_fixtures"]
REQUESTS = [
    SEEDS,
    TAGGED,
    {**SEEDS, "no_index": True, "item": "lp"},
    {"query": "opinion", "k": 2, "item": "gig", "neutral": 2, **ROUGH},
]
OTHER_TABLES = ("node_vectors", "tags", "items", "item_tags", "edges", "ratings", "origins", "item_vectors")


def flip(path, share):
    """In place, as a map of the file would see it."""
    with path.open("r+b") as file:
        at = file.seek(int(share * (path.stat().st_size - 1)))
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 0x10]))


HARMS = {
    "flip": lambda path: flip(path, 0.5),
    "truncate": lambda path: os.truncate(path, path.stat().st_size // 2),
    "empty": lambda path: os.truncate(path, 0),
    "delete": lambda path: path.unlink(),
}


@pytest.fixture(scope="module")
def indexed(original, tmp_path_factory):
    """A database with kept and lazy partitions, and its answers."""
    db = copy(original, tmp_path_factory.mktemp("indexed") / "db")
    db.index(tags=["jazz"], **ROUGH)
    return db.path, answers(db, REQUESTS)


def harmed(indexed, folder, pattern, harm):
    """A connection that was open and warm before the harm, then a new one. Each has its own copy."""
    for warm in (True, False):
        db = copy(indexed[0], folder / str(warm))
        if warm:
            answers(db, REQUESTS)
        paths = list(db.path.glob(pattern))
        assert paths
        for path in paths:
            HARMS[harm](path)
        yield db, paths


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        *product(["data/nodes-*", "data/graph-*", "data/tag_graph-*", "manifest.json"], HARMS),
        *((f"data/{name}-*", harm) for name, harm in zip(OTHER_TABLES, cycle(HARMS))),
    ],
)
def test_a_damaged_table_is_named(indexed, tmp_path, name, harm):
    for db, (path,) in harmed(indexed, tmp_path, name, harm):
        for request, expected in zip(REQUESTS, indexed[1], strict=True):
            try:
                assert answers(db, [request]) == [expected]
            except reachdb.DamageError as error:
                assert str(path) in str(error)
        for call in (db.info, db.vacuum):
            with suppress(reachdb.DamageError):
                call()
        with pytest.raises(reachdb.DamageError, match=re.escape(str(path))):
            db.verify()
        assert len(list(db.path.glob("data/*"))) >= len(list(indexed[0].glob("data/*"))) - 1


@pytest.mark.parametrize("name", ["nodes", "edges", "tags", "origins"])
def test_an_update_never_builds_on_a_damaged_table(db, name):
    (path,) = db.path.glob(f"data/{name}-*")
    flip(path, 0.3)
    before = contents(db.path)
    with pytest.raises(reachdb.DamageError, match=path.name):
        db.ingest(edges=edges(1)[:1], append=True)
    assert contents(db.path) == before


@pytest.mark.parametrize("name", ["edges", "graph", "tag_graph", "tags", "ratings"])
def test_ingesting_a_table_again_mends_it(db, name):
    expected = answers(db)
    flip(next(db.path.glob(f"data/{name}-*")), 0.5)
    db.ingest(**{table: rows for table, rows in tables().items() if table in ("edges", "ratings")})
    assert db.verify()["ok"]
    assert answers(db) == expected


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("kind", ["pilot", "choose", "estimate", "arcs"])
def test_a_damaged_partition_is_rebuilt(indexed, tmp_path, kind, harm):
    for db, paths in harmed(indexed, tmp_path, f"index/*/{kind}-*part.arrow", harm):
        report = db.verify()
        with noting_warnings() as noted:
            assert answers(db, REQUESTS) == indexed[1]
        if harm == "delete":
            assert report["ok"]
            assert not noted
        elif harm != "flip" or kind != "pilot":  # so small a file is mostly padding
            assert sorted(report["damaged"]) == sorted(map(str, paths))
            assert noted
            assert all("Rebuilding" in str(each.message) for each in noted)
        db.vacuum()
        assert db.verify()["ok"]


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [*(("index/*/about.json", harm) for harm in HARMS), ("index/*/*.keep", "delete"), ("*.lock", "delete")],
)
def test_labels_and_the_lock_decide_no_answer(indexed, tmp_path, pattern, harm):
    for db, paths in harmed(indexed, tmp_path, pattern, harm):
        assert answers(db, REQUESTS) == indexed[1]
        assert sorted(db.verify()["damaged"]) == sorted(map(str, paths if "about" in pattern else []))
        assert db.info()["index_bytes"]
        db.vacuum()
        assert db.verify()["ok"]
        assert answers(db, REQUESTS) == indexed[1]


def test_index_mends_what_it_is_asked_for(db):
    db.index(**ROUGH)
    whole = contents(db.path)
    flip(max(partitions(db), key=lambda path: path.stat().st_size), 0.5)
    flip(next(db.path.glob("index/*/about.json")), 0.5)
    with pytest.warns(reachdb.ReachWarning, match="Rebuilding"):
        assert db.index(**ROUGH)["partitions_built"] == 1
    assert contents(db.path) == whole


def test_a_whole_partition_in_the_wrong_place_is_caught(db):
    expected = answers(db, [SEEDS])
    first = {role: next(db.path.glob(f"index/*/{role}-0-depth-0-*")) for role in ("choose", "estimate")}
    first["estimate"].write_bytes(first["choose"].read_bytes())
    with pytest.warns(reachdb.ReachWarning, match="seal"):
        assert answers(reachdb.connect(db.path), [SEEDS]) == expected


def test_no_flipped_byte_or_cut_changes_an_array(tmp_path):
    arrays = {"a": np.arange(40, dtype=np.int32), "none": np.empty(0), "b": np.linspace(0, 1, 9)}
    write_arrays(tmp_path / "file", arrays, "identity")
    whole, caught = (tmp_path / "file").read_bytes(), 0
    flipped = [
        whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :]
        for at in range(len(whole))
        for bit in (1, 8, 128)
    ]
    for content in flipped + [whole[:at] for at in range(len(whole))]:
        try:
            file = ArrayFile(pa.py_buffer(content), "file", "identity")
            check_whole(file)
        except reachdb.DamageError:
            caught += 1
        else:
            assert repr(file.arrays) == repr(arrays)
    assert caught > 2 * len(whole)


def test_only_the_blocks_that_are_read_are_checked(tmp_path):
    path, per_block = tmp_path / "file", BLOCK // 8
    write_arrays(path, {"a": np.arange(9 * per_block)}, "identity")
    flip(path, 0.5)
    reader = Meter().reader(ArrayFile(pa.py_buffer(path.read_bytes()), path, "identity"))
    start, stop = np.array([4 * per_block, 5 * per_block])
    assert reader.slice("a", 0, start)[-1] == start - 1
    assert reader.take("a", np.array([start - 1, stop])).tolist() == [start - 1, stop]
    read_ranges(reader, "a", np.array([0, stop]), np.array([start, stop + 5]))
    for read in (
        lambda: reader.slice("a", 0, start + 1),
        lambda: reader.take("a", np.array([stop - 1])),
        lambda: read_ranges(reader, "a", np.array([stop - 1]), np.array([stop + 5])),
    ):
        with pytest.raises(reachdb.DamageError):
            read()


def test_no_flipped_byte_changes_the_manifest(db):
    path, expected = db.path / "manifest.json", db.info()
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises((reachdb.DamageError, reachdb.FormatError), match=r"manifest\.json"):
            db.info()
    path.write_bytes(whole)
    assert db.info() == expected


def rewrite_manifest(db, change):
    body = json.loads((db.path / "manifest.json").read_text())
    del body["checksum"]
    change(body)
    body["checksum"] = fingerprint(json.dumps(body, sort_keys=True))
    (db.path / "manifest.json").write_text(json.dumps(body))


def assert_refused(db, error, match):
    before = contents(db.path.parent)
    for call in (db.info, db.verify, db.vacuum, db.index, db.learn, lambda: db.run(SEEDS)):
        with pytest.raises(error, match=match):
            call()
    with pytest.raises(error, match=match):
        db.ingest(edges=edges())
    assert contents(db.path.parent) == before


def test_a_newer_format_is_refused_by_name(db):
    rewrite_manifest(db, lambda body: body.update(version=3))
    assert_refused(db, reachdb.FormatError, "reachdb format version 3; this release reads versions 1 to 2")


@pytest.mark.parametrize("entry", ["../../{name}", "{outside}/{name}", "..\\..\\{name}", "x/../{name}", ""])
def test_a_manifest_entry_cannot_point_outside(db, tmp_path, entry):
    (path,) = db.path.glob("data/nodes-*")
    (tmp_path / path.name).write_bytes(path.read_bytes())
    rewrite_manifest(
        db, lambda body: body["files"].update(nodes=entry.format(name=path.name, outside=tmp_path))
    )
    assert_refused(db, reachdb.DamageError, "not the name of a data file")


def test_a_lost_manifest_never_lets_the_data_be_overwritten(db):
    (db.path / "manifest.json").unlink()
    assert_refused(db, reachdb.DamageError, r"manifest\.json is damaged: the file is missing")


def test_every_file_is_json_parquet_or_arrow(indexed):
    starts = {".json": b"{", ".parquet": b"PAR1", ".arrow": b"ARROW1", ".keep": b"", ".lock": b""}
    for name, content in contents(indexed[0]).items():
        start = starts[name[name.rindex(".") :]]
        assert content.startswith(start) if start else not content


def test_verify_exits_with_1_on_damage(db):
    db.run(SEEDS)
    assert run(["verify", db.path]).status == 0
    for path in (partitions(db)[0], next(db.path.glob("data/edges-*"))):
        HARMS["truncate"](path)
        outcome = run(["verify", db.path])
        assert outcome.status == 1
        assert path.name in "".join((outcome.out + outcome.err).split())


@pytest.mark.parametrize("place", [0, 7, 511, 512, BLOCK - 1, BLOCK, 3 * BLOCK + 600, 3 * BLOCK + 1002])
def test_a_kernel_checks_just_the_sectors_that_it_reads(tmp_path, place):
    path, numbers = tmp_path / "file", np.random.default_rng(0).integers(0, 256, 3 * BLOCK + 1003, np.uint8)
    write_arrays(path, with_sector_sums({"before": np.arange(5), "a": numbers}), "identity")
    content = bytearray(path.read_bytes())
    content[content.index(numbers[:32].tobytes()) + place] ^= 1 << place % 8
    reader = Meter().reader(ArrayFile(pa.py_buffer(bytes(content)), path, "identity"))
    start, stop = place - place % 512, min(place - place % 512 + 512, len(numbers))
    read = read_ranges(reader, "a", np.array([0, stop]), np.array([start, len(numbers)]))
    assert np.flatnonzero(read != numbers).tolist() == [place]
    with pytest.raises(reachdb.DamageError, match="a checksum of 'a'"):
        read_ranges(reader, "a", np.array([place]), np.array([place + 1]))


def test_damaged_sums_of_sectors_leave_the_check_to_whole_blocks(tmp_path):
    path, arrays = tmp_path / "file", with_sector_sums({"a": np.arange(5000)})
    write_arrays(path, arrays, "identity")
    sums = arrays["_sector_sums"].tobytes()
    file = ArrayFile(pa.py_buffer(path.read_bytes().replace(sums, bytes(len(sums)))), path, "identity")
    assert read_ranges(Meter().reader(file), "a", np.array([70]), np.array([4000]))[3999] == 3999
    with pytest.raises(reachdb.DamageError, match="_sector_sums"):
        check_whole(file)
