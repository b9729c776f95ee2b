"""`sql` and `--where`: what they see, and what they cannot do."""

import json

import pytest
from command_line import run
from ingesting import Db

import reachdb
from reachdb.base.errors import DamageError, InputError, LimitError
from reachdb.store.where.select import select_nodes

LIMITS = 10**9, 1


def build(folder):
    db = Db(folder)
    db.ingest(
        edges="source,target,tag,count\n30,10,it's,5\n10,20,rock,5\n",
        nodes="node,city,age\n10,Leeds,25\n20,York,\n30,Leeds,41\n",
        item_tags="item,tag,weight\n7,rock,2\n",
        clicks="node,item,prob\n30,7,0.5\n",
        prob="const:0.5",
    )
    return db


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    return build(tmp_path_factory.mktemp("sql"))


def test_views_show_ids(db):
    assert db.rows("FROM edges") == [(10, 20, "rock", 0.5, 5.0), (30, 10, "it's", 0.5, 5.0)]
    assert db.rows("FROM nodes") == [(10, "Leeds", 25), (20, "York", None), (30, "Leeds", 41)]
    assert db.rows("FROM tags;") == [("it's",), ("rock",)]
    assert db.rows("SELECT * FROM clicks JOIN item_tags USING (item)") == [(30, 7, 0.5, "rock", 2.0)]
    assert [row[0] for row in db.rows("SHOW TABLES")] == [
        "clicks",
        "edges",
        "item_tags",
        "items",
        "nodes",
        "tags",
    ]
    assert [row[0] for row in db.rows("DESCRIBE nodes")] == ["age", "city", "node"]


@pytest.mark.parametrize(
    ("where", "numbers"),
    [
        ("city = 'Leeds'", [0, 2]),
        ("AGE < 30 -- the young", [0]),
        ("nodes.age IS NULL", [1]),
        ("node IN (SELECT source FROM edges WHERE tag = 'rock')", [0]),
        ("age > (SELECT avg(age) FROM nodes)", [2]),
        ("false", []),
    ],
)
def test_where(db, where, numbers):
    found = select_nodes(db.store.snapshot(), where, *LIMITS)
    assert (found.tolist(), found.dtype) == (numbers, "int32")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("citty = 'Leeds'", "Did you mean 'city'"),
        ("city = Leeds", "single quotes"),
        ("age", "true or false"),
        ("age >", "syntax"),
        ("true; SELECT 1", "one statement|single SELECT"),
        ("city > 3", "--where failed"),
    ],
)
def test_bad_where(db, where, message):
    with pytest.raises(InputError, match=message):
        select_nodes(db.store.snapshot(), where, *LIMITS)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("SELECT sorce FROM edges", "Did you mean 'source'"),
        ("FROM edge", "Did you mean 'edges'"),
        ("FROM db", "Unknown table"),
        ("SELECT 1; SELECT 2", "one SQL statement"),
        ("", "one SQL statement"),
        ("DELETE FROM edges", "read-only"),
        ("COPY nodes TO '{folder}/out.csv'", "read-only"),
        ("ATTACH '{folder}/out.db'", "read-only"),
        ("LOAD json", "read-only"),
        ("SET enable_external_access = true", "read-only"),
        ("FROM read_csv('{folder}/edges.csv')", "own tables"),
        ("FROM glob('{folder}/*')", "own tables"),
    ],
)
def test_refused_statements(db, statement, message):
    before = sorted(db.folder.rglob("*"))
    with pytest.raises(InputError, match=message):
        db.rows(statement.format(folder=db.folder))
    assert sorted(db.folder.rglob("*")) == before


def test_where_cannot_read_files(db):
    with pytest.raises(InputError, match="own tables"):
        select_nodes(
            db.store.snapshot(), f"node IN (SELECT source FROM read_csv('{db.folder}/edges.csv'))", *LIMITS
        )


def test_a_damaged_table_is_named_only_when_it_is_used(tmp_path):
    db = build(tmp_path)
    (path,) = db.store.folder.glob("data/clicks-*")
    path.write_bytes(path.read_bytes()[::-1])
    with pytest.raises(DamageError, match=path.name):
        db.rows("FROM clicks")
    assert len(db.rows("FROM edges")) == 2


@pytest.mark.parametrize("threads", [1, 3])
def test_sql_and_where_run_on_the_threads_that_are_given(db, threads):
    setting = "current_setting('threads')"
    outcome = run(["sql", db.store.folder, f"SELECT {setting} AS n", "--threads", str(threads), "--json"])
    assert json.loads(outcome.out) == [{"n": threads}]
    with reachdb.connect(db.store.folder) as opened:
        answer = opened.spread(seeds=[10], where=f"node = 10 AND {setting} = {threads}", threads=threads)
    assert answer.value == pytest.approx(1, rel=0.05)


def test_sql_and_where_are_refused_if_their_work_passes_the_memory(db):
    count = "(SELECT count(DISTINCT range) FROM range(2000000))"
    with reachdb.connect(db.store.folder) as opened:
        with pytest.raises(LimitError, match=r"^--where needs more than the 20 MB of memory"):
            opened.spread(seeds=[10], where=f"age < {count}", memory="200MB")
        assert opened.sql(f"SELECT {count} AS n", memory="1GB").to_pylist() == [{"n": 2000000}]
    outcome = run(["sql", db.store.folder, f"SELECT {count}", "--memory", "200MB"])
    assert outcome.status == 2 and "needs more than the 20 MB of memory" in outcome.err


def test_rows_that_pass_the_memory_are_refused_before_they_are_all_made(db):
    with reachdb.connect(db.store.folder) as opened:
        assert len(opened.sql("FROM range(1000000)", memory="200MB")) == 1000000
        with pytest.raises(LimitError, match="gives more than the 15 MB of rows"):
            opened.sql("FROM range(1000000000000)", memory="200MB")


def test_an_error_in_a_late_row_is_an_input_error(db):
    with pytest.raises(InputError, match="The SQL failed: Conversion Error"):
        db.rows("SELECT if(range < 4000000, 1, 1000)::TINYINT, range FROM range(4000001)")


@pytest.mark.parametrize("option", [{"threads": 0}, {"memory": "lots"}], ids=str)
def test_the_limits_of_sql_are_validated(db, option):
    with pytest.raises(InputError, match="must be"), reachdb.connect(db.store.folder) as opened:
        opened.sql("SELECT 1", **option)
