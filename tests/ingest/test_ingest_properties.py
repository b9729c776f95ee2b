"""Random histories of small edge files, against exact reach over a reference built from the raw rows.

`.ci/run` runs this file a second time, with Numba's bounds checks on.
"""

import math
import random
from collections import Counter

import pytest
from exact import Exact

import reachdb

TAGS = ("jazz", "rock")
DIRECTIONS = ("forward", "reverse", "undirected")


def random_rows(rng, ids, tagged):
    """(source, target, tag, both ways, number), with loops and repeats."""
    mixing = rng.choice([0, 0.4])
    rows = [
        (*rng.sample(ids, 2), rng.choice(TAGS) if tagged else None, rng.random() < mixing, rng.randint(1, 9))
        for _ in range(rng.randint(1, 4))
    ]
    rows += [(*rng.choice(rows)[:4], rng.randint(1, 9)) for _ in range(rng.randint(0, 2))]
    rows += [(ids[0], ids[0], *rows[0][2:])] * rng.randint(0, 1)
    return rng.sample(rows, len(rows))


def write(path, rows, rule):
    """As a CSV file, which has the column Type only if some row is undirected."""
    cells = {
        "Source": lambda row: row[0],
        "Target": lambda row: row[1],
        "Tag": rows[0][2] and (lambda row: row[2]),
        "Type": any(row[3] for row in rows) and (lambda row: "Undirected" if row[3] else "Directed"),
        "Prob": rule == "column" and (lambda row: row[4] / 10),
        "Count": rule in ("counts:5", "share") and (lambda row: row[4]),
    }
    cells = {name: cell for name, cell in cells.items() if cell}
    lines = [",".join(cells), *(",".join(str(cell(row)) for cell in cells.values()) for row in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path


def numbers_by_arc(rows, direction):
    """{(source, target, tag): the numbers of its rows, in the file's order}."""
    arcs = {}
    for source, target, tag, both, number in rows:
        ways = {"forward": [(source, target)], "reverse": [(target, source)]}
        for ends in (
            [(source, target), (target, source)] if both or direction not in ways else ways[direction]
        ):
            if source != target:
                arcs.setdefault((*ends, tag), []).append(number)
    return arcs


def probabilities(stored, rule, tags):
    degrees = Counter(target for _, target in {key[:2] for key in stored})
    missed = {}
    for (source, target, tag), numbers in stored.items():
        incoming = sum(sum(others) for key, others in stored.items() if key[1] == target)
        prob = {
            "column": numbers[-1] / 10,
            "counts:5": 1 - math.exp(-sum(numbers) / 5),
            "share": sum(numbers) / incoming,
            "wc": 1 / degrees[target],
        }[rule]
        if tags is None or tag in tags:
            missed[source, target] = missed.get((source, target), 1) * (1 - prob)
    return {arc: 1 - miss for arc, miss in missed.items()}


@pytest.mark.parametrize("seed", range(24))
def test_reach_is_that_of_the_raw_rows(tmp_path, seed):
    rng, db = random.Random(seed), reachdb.connect(tmp_path / "db")
    ids, tagged = rng.choice([[3, 4, 5, 7], list("abcd")]), seed % 3 == 0
    rule = ("column", "counts:5", "share", "wc")[seed % 4]
    stored, nodes, remembered, by_file = {}, set(), None, False
    for change in ("first", *rng.choices(["append", "append", "remove"], k=2)):
        rows, asked = random_rows(rng, ids, tagged), rng.choice([None, None, *DIRECTIONS])
        options = {"prob": rule} if change == "first" else {change: True}
        options |= {asked: True} if asked else {}
        options |= {"merge": "last"} if rule == "column" and change != "remove" else {}
        db.ingest(edges=write(tmp_path / "edges.csv", rows, rule), **options)
        if change == "first":
            by_file = all(row[3] for row in rows) and asked in (None, "forward")
            remembered = "undirected" if by_file else asked or "forward"
        own_word = by_file and any(row[3] for row in rows)
        given = numbers_by_arc(rows, asked or ("forward" if own_word else remembered))
        if change == "remove":
            stored = {key: numbers for key, numbers in stored.items() if key not in given}
        else:
            stored, nodes = stored | given, nodes | {end for row in rows for end in row[:2]}
        assert db.verify()["ok"]
        assert (db.info()["edges"], db.info()["direction"]) == (len({key[:2] for key in stored}), remembered)
    for tags in [None, *([tag] for tag in sorted({key[2] for key in stored}) if tag)]:
        exact = Exact(probabilities(stored, rule, tags), nodes)
        for node in sorted(nodes):
            answer = db.spread(seeds=[node], tags=tags, epsilon=0.02, delta=1e-6, no_index=True)
            assert answer.low - 1e-6 <= exact.spread([node]) <= answer.high + 1e-6
            assert answer.value == pytest.approx(exact.spread([node]), rel=0.03)
