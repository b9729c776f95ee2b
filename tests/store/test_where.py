"""Simple conditions give the very nodes that plain DuckDB gives, and all others are left to it."""

import random

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import reachdb
from reachdb.store.directory import Store
from reachdb.store.where.grammar import NotSimple, parse
from reachdb.store.where.select import select_nodes, select_simply

COUNT = 80_000  # more than one span of nodes
INTEGERS = ["0", "1", "-1", "7", "30", "127", "128", "-128", "-129", "255", "70000", "999999999999999"]
DECIMALS = ["0.1", "0.3", "-0.0", "7.0", "29.5", "-1.5", "127.5", "0.30000000000001"]
TEXTS = ["'Leeds'", "'leeds'", "'it''s'", "'Köln'", "'nowhere'", "''", "'a AND b'", "'u77'"]
CONSTANTS = {
    **dict.fromkeys(("city", "AGE", "byte", "wide", "spend", '"my ""own"""', "node"), INTEGERS + DECIMALS),
    **dict.fromkeys(("town", "handle"), TEXTS),
    "vip": ["true", "FALSE"],
}


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A snapshot, and a function that filters its nodes' file with a DuckDB of the test's own."""
    rng, node = np.random.default_rng(0), np.arange(COUNT)

    def gappy(values):
        return pa.array(values, mask=rng.random(COUNT) < 0.1)

    nodes = {
        "node": node,
        "city": node * 7919 % 31,
        "age": gappy(rng.integers(0, 129, COUNT)),
        "byte": rng.integers(-128, 128, COUNT).astype(np.int8),
        "wide": rng.choice([-(2**63), 2**63 - 1, 999999999999999, 7], COUNT),
        "spend": gappy(rng.choice([0.1, 0.3, 0.1 + 0.2, -0.0, 7, 29.5, np.inf, -1.5], COUNT)),
        'my "own"': gappy(node // 600 - 3),
        "town": gappy(np.array(["Leeds", "it's", "Köln", "a AND b"])[node // 20_000]),
        "handle": [f"u{each}" for each in node],
        "vip": gappy(rng.random(COUNT) < 0.3),
        "born": node.astype("datetime64[D]"),
    }
    folder = tmp_path_factory.mktemp("where") / "db"
    with reachdb.connect(folder) as db:
        db.ingest(edges=pa.table({"source": [0], "target": [1]}), nodes=pa.table(nodes))
    snapshot = Store(folder).snapshot()
    with duckdb.connect(config={"threads": 1}) as con:
        con.read_parquet(str(snapshot.path("nodes"))).to_table("nodes")
        yield (
            snapshot,
            lambda where: con.sql(f"SELECT _number FROM nodes WHERE {where}").fetchnumpy()["_number"],
        )


def random_condition(rng, depth):
    if depth and rng.random() < 0.7:
        first, second = (random_condition(rng, depth - 1) for _ in range(2))
        return rng.choice(["{} AND {}", "{} or {}", "NOT {}", "not ({})", "({}) AND({})"]).format(
            first, second
        )
    column = rng.choice(list(CONSTANTS))
    forms = ["= {}", "<> {}", "!= {}", "== {}", "IN ({}, {})", "NOT IN ({},{})", "IS NULL", "is not null"]
    forms += ["IN (" + ", ".join(["{}"] * 30) + ")"] + [""] * 4 * (column == "vip")
    if CONSTANTS[column] is not TEXTS:
        forms += ["< {}", "<= {}", "> {}", ">= {}", "BETWEEN {} AND {}", "NOT BETWEEN {} AND {}"]
    return f"{column} {rng.choice(forms)}".format(*rng.choices(CONSTANTS[column], k=30))


def test_random_simple_conditions_agree_with_duckdb(both):
    (snapshot, truth), rng, sizes = both, random.Random(0), set()
    for _ in range(600):
        where = random_condition(rng, rng.randrange(4))
        found = select_simply(snapshot, where)
        assert found.dtype == np.int32 and np.array_equal(found, np.sort(truth(where))), where
        sizes.add(len(found))
    assert len(sizes) > 100


def test_a_mistyped_condition_that_passes_for_simple_means_the_same_to_duckdb(both):
    (snapshot, truth), rng, accepted = both, random.Random(1), 0
    slips = [
        *"()'\",.-+=<>!_0e\\;$ \t\n\xa0",
        "",
        "",
        "NOT ",
        " AND ",
        " IS ",
        " NULL",
        "--",
        "/*",
        "::",
        "true",
    ]
    for _ in range(1500):
        where = random_condition(rng, rng.randrange(2))
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(where) + 1)
            where = where[:at] + rng.choice(slips) + where[at + rng.randrange(2) :]
        try:
            found = select_simply(snapshot, where)
        except NotSimple:
            continue
        assert np.array_equal(found, np.sort(truth(where))), where
        accepted += 1
    assert accepted > 100


@pytest.mark.parametrize(
    "where",
    [
        "age NOT IN (1, NULL)",
        "age = '30'",
        "age < 1e1",
        "age < 3_0",
        "age < 30 + 1",
        "30 > age",
        "age < city",
        "spend = 0.30000000000000004",
        "wide = 9223372036854775807",
        "vip = 1",
        "vip IS NOT TRUE",
        "town < 'Leeds'",
        "town = 'lEEds' COLLATE NOCASE",
        "town LIKE 'L%'",
        "born < '1980-01-01'",
    ],
)
def test_other_conditions_go_to_duckdb(both, where):
    snapshot, truth = both
    with pytest.raises(NotSimple):
        select_simply(snapshot, where)
    assert np.array_equal(select_nodes(snapshot, where, 10**9, 1), np.sort(truth(where)))


@pytest.mark.parametrize(
    "where",
    [
        "age < 3)",
        "(age < 3",
        "age IN (1,,2)",
        "age < 3 AND",
        "NOT",
        "town = 'a",
        "town = '\0'",
        "age --1",
        '"',
    ],
)
def test_wrong_conditions_are_refused(both, where):
    with pytest.raises(reachdb.InputError, match="--where"):
        select_nodes(both[0], where, 10**9, 1)


def test_with_little_memory_the_columns_are_streamed(both):
    snapshot, truth = Store(both[0].folder).snapshot(), both[1]
    assert np.array_equal(select_nodes(snapshot, "age < 30", 10**6, 1), np.sort(truth("age < 30")))
    assert snapshot.cache.get(("compared", "age"), lambda: "not kept") == "not kept"


def test_a_keyword_is_a_column_only_where_duckdb_agrees():
    for (word,) in duckdb.sql("SELECT keyword_name FROM duckdb_keywords()").fetchall():
        try:
            parse(f"{word} = 1")
        except NotSimple:
            continue
        assert duckdb.sql(f'FROM (VALUES (1), (2)) nodes("{word}") WHERE {word} = 1').fetchall() == [(1,)]
