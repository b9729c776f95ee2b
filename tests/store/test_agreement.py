"""`verify` finds adjacency arrays whose checksums are right, but which are not the edges table's."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from command_line import run
from storing import copy

import reachdb
from reachdb.store import agreement
from reachdb.store.directory import Store

pytest_plugins = ["store_fixtures"]

# What release 0.1.0 stored for inputs/mixed-weighted.csv.
LOST_ARC = Path(__file__).parent.parent / "stored" / "v1-lost-arc"


def test_a_lost_arc_is_found_and_the_advice_mends_it(tmp_path):
    db = copy(LOST_ARC, tmp_path / "it's here")
    with pytest.raises(reachdb.DamageError, match="disagrees with the edges table"):
        db.spread(seeds=["k2"])
    outcome = run(["verify", db.path])
    assert outcome.status == 1
    assert run(shlex.split(outcome.err.partition("run: reachdb ")[2])).status == 0
    assert db.verify()["ok"]
    assert db.spread(seeds=["k2"], epsilon=0.02).value == pytest.approx(2.4, rel=0.02)


@pytest.mark.parametrize("harm", ["change", "shorten"])
@pytest.mark.parametrize(
    ("file", "name"),
    [
        *(("graph", name) for name in ("offsets", "sources", "probs")),
        *(("tag_graph", name) for name in ("offsets", "arcs", "sources", "targets", "probs")),
    ],
)
def test_any_other_array_is_found(db, monkeypatch, file, name, harm):
    monkeypatch.setattr(agreement, "BATCH_ROWS", 97)  # so that batches end inside arcs
    assert db.verify()["ok"]
    with Store(db.path).commit() as change:
        arrays = {key: np.array(array) for key, array in change.base.arrays(file).arrays.items()}
        if harm == "change":
            arrays[name][2 * len(arrays[name]) // 3] += 0.001 if name == "probs" else 1
        else:
            arrays[name] = arrays[name][:-1]
        change.put_arrays(file, arrays)
    with pytest.raises(reachdb.DamageError, match=f"/{file}-.* disagrees"):
        db.verify()
