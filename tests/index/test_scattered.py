"""An audience with a few roots in each of many cells."""

import shutil

import numpy as np
import pyarrow as pa
import pytest
from command_line import steady
from social import TOWN, simulate, towns

import reachdb
from reachdb.index.rr import cells, plan, stream
from reachdb.query.solver import certify
from reachdb.store import arrayfile, mapped

EDGES = towns()
TARGETS = [*range(5 * TOWN, 6 * TOWN), *range(7, 32 * TOWN, 31)]
ASKED = {"targets": TARGETS, "epsilon": 0.05}
REQUESTS = {
    "seeds": {"query": "seeds", "k": 8, **ASKED},
    "weighted": {"query": "seeds", "k": 8, "weight": "spend", **ASKED},
    "included": {"query": "seeds", "k": 8, "include": [5 * TOWN + 400], **ASKED},
    "rounds": {"query": "rounds", "k": 3, "rounds": 2, **ASKED},
    "spread": {"query": "spread", "seeds": [0, TOWN, 5 * TOWN + 1], **ASKED},
    "small sets": {"query": "seeds", "k": 8, "item": "ad", **ASKED},
}


@pytest.fixture(scope="module")
def indexed(tmp_path_factory):
    rng, count = np.random.default_rng(0), 32 * TOWN
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_CELL_LOAD", 1 << 18)
        patch.setattr(cells, "_FIRST_LOAD", 1 << 17)
        patch.setattr(plan, "_FETCH_LOAD", 10**6)
        db = reachdb.connect(tmp_path_factory.mktemp("scattered") / "db")
        db.ingest(
            edges=pa.Table.from_pylist([edge | {"tag": "ab"[edge["source"] % 2]} for edge in EDGES]),
            nodes=pa.table({"node": np.arange(count), "spend": rng.lognormal(0, 0.5, count)}),
            items=pa.table({"item": ["ad"]}),
            item_tags=pa.table({"item": ["ad"], "tag": ["a"], "weight": [1.0]}),
            prob="const:0.18",
        )
        db.index(epsilon=0.05)
        db.index(items="all", epsilon=0.05)
        for request in REQUESTS.values():  # the town's deep cells
            db.run(request)
        yield db


@pytest.fixture
def db(indexed, tmp_path):
    """A copy that nothing has been read of."""
    return reachdb.connect(shutil.copytree(indexed.path, tmp_path / "db"))


def same(one, other):
    return (steady(one.to_dict()), one.to_arrow()) == (steady(other.to_dict()), other.to_arrow())


def on_disk(monkeypatch):
    for module in (arrayfile, mapped):
        monkeypatch.setattr(module, "is_in_memory", lambda *_: False)


@pytest.mark.parametrize("name", REQUESTS)
def test_cells_in_memory_are_read_and_others_drawn_for_the_same_true_answer(db, name, monkeypatch):
    read = db.run(REQUESTS[name])
    assert same(read, db.run(REQUESTS[name] | {"no_index": True, "threads": 1}))
    played = db.evaluate(answer=read, runs=2000)
    assert read.low - 3 * played.standard_error <= played.value <= read.high + 3 * played.standard_error
    on_disk(monkeypatch)
    fetched = reachdb.connect(db.path).run(REQUESTS[name])
    assert same(read, fetched)
    assert read.io["partitions_read"] > fetched.io["partitions_read"]


def test_many_cells_are_read_alike_in_whole_blocks_or_one_at_a_time(db, monkeypatch):
    read = db.run(REQUESTS["seeds"])
    monkeypatch.setattr(arrayfile, "is_in_memory", lambda *_: False)
    monkeypatch.setattr(plan, "keeping_memory", lambda _: 0)
    again = reachdb.connect(db.path).run(REQUESTS["seeds"])
    assert same(read, again)
    assert read.io == again.io


@pytest.mark.parametrize("name", ["seeds", "small sets"])
def test_sets_that_are_kept_hold_about_the_memory_that_was_allowed_for_them(db, name, monkeypatch):
    pieces, taken, piece = [], [], stream._Piece
    monkeypatch.setattr(stream, "_Piece", lambda *fields: pieces.append(piece(*fields)) or pieces[-1])
    monkeypatch.setattr(stream.Allowance, "take", lambda _, size: taken.append(size) or True)
    db.run(REQUESTS[name])
    views = [array for each in pieces if each.kept for array in each.kept[:4]]
    wholes = [each.base if isinstance(each.base, np.ndarray) else each for each in views]
    held = {id(each): each.nbytes for each in wholes if each.flags.owndata}  # the rest are in mapped files
    assert 0 < sum(held.values()) < 2 * sum(taken)


@pytest.mark.parametrize("role", ["choose", "estimate"])
def test_damaged_cells_among_many_are_built_again(db, indexed, role):
    whole = indexed.run(REQUESTS["seeds"])
    plans = indexed.run(REQUESTS["seeds"] | {"explain": True}).plan
    names = [each["partition"] for each in plans if each["partition"].startswith(f"{role}-0-depth-2-4")][1::2]
    family = next(db.path.glob("index/*/choose-0-depth-2-4*")).parent
    for path in (each for name in names for each in family.glob(f"{name}-*.arrow")):
        content = np.fromfile(path, np.uint8)
        content[len(content) // 4 : len(content) * 3 // 4 : 100] ^= 1
        content.tofile(path)
    with pytest.warns(reachdb.ReachWarning, match="Rebuilding"):
        answer = db.run(REQUESTS["seeds"])
    assert same(answer, whole)
    assert answer.io["partitions_built"] == len(names) > 1


def test_a_cell_that_is_damaged_between_planning_and_reading_is_built_again(db, monkeypatch):
    whole, measure = db.run(REQUESTS["seeds"]), certify.measure

    def after_damage(*arguments):
        for path in db.path.glob("index/*/estimate-0-depth-2-4*.arrow"):
            with path.open("r+b") as file:
                file.seek(path.stat().st_size // 4)
                file.write(bytes(path.stat().st_size // 2))
        return measure(*arguments)

    monkeypatch.setattr(certify, "measure", after_damage)
    with pytest.warns(reachdb.ReachWarning, match="Rebuilding"):
        assert same(db.run(REQUESTS["seeds"]), whole)


def test_after_an_update_a_few_roots_are_drawn_rather_than_mend_their_cells(db):
    before = db.run(REQUESTS["seeds"])
    db.ingest(edges=pa.Table.from_pylist([{"source": 3, "target": 9000, "tag": "a"}]), append=True)
    after = db.run(REQUESTS["seeds"])
    assert after.io["partitions_mended"] < before.io["partitions_read"] / 2
    assert same(after, db.run(REQUESTS["seeds"] | {"no_index": True}))


@pytest.mark.parametrize("name", ["seeds", "rounds"])
def test_halting_at_the_leading_seeds_saves_work_and_changes_only_their_shares(indexed, name, monkeypatch):
    visits, sample = [], stream.sample_sets

    def counted(tables, key, names, halting, *arguments, **options):
        whole = sample(tables, key, names, type(halting)(), *arguments, **options)
        visits.append(((drawn := sample(tables, key, names, halting, *arguments, **options))[1], whole[1]))
        return drawn

    monkeypatch.setattr(stream, "sample_sets", counted)
    halted = indexed.run(REQUESTS[name] | {"no_index": True})
    assert np.divide(*np.sum(visits, axis=0)) < 0.7
    monkeypatch.setattr(certify, "_WELL_KNOWN", np.inf)
    whole = indexed.run(REQUESTS[name] | {"no_index": True})
    assert (halted.value, halted.low, halted.high) == (whole.value, whole.low, whole.high)
    gains, held_out = (answer.to_arrow()["gain"].to_pylist() for answer in (halted, whole))
    assert sum(gains) == pytest.approx(halted.value)
    assert gains == pytest.approx(held_out, rel=0.2, abs=1)


def test_an_included_seed_who_influences_nobody_gains_just_itself(indexed):
    lone = min(set(TARGETS) - {edge["source"] for edge in EDGES})
    answer = indexed.run(REQUESTS["seeds"] | {"include": [lone]})
    assert answer.to_arrow()["gain"][0].as_py() == pytest.approx(1)


def test_the_gains_of_the_leading_seeds_are_true(indexed):
    answer = indexed.run(REQUESTS["seeds"])
    for count in (1, 3):
        truth = simulate(EDGES, 0.18, answer.seeds[:count], 400, set(TARGETS))
        assert sum(answer.to_arrow()["gain"].to_pylist()[:count]) == pytest.approx(truth, rel=0.08)
