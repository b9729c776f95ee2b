"""Requests at the edges: nothing to choose, methods that do not apply, answers written by hand."""

import pytest
from command_line import run

import reachdb

pytest_plugins = ["demo_fixtures"]

ROUGH = {"epsilon": 0.2}


def methods(answer):
    return [row["method"] for row in answer.comparison]


def test_compare_leaves_out_a_baseline_that_cannot_keep_to_the_limits(demo_db):
    assert methods(demo_db.seeds(budget=4, compare=True, **ROUGH)) == ["default", "greedy", "degree"]
    answer = demo_db.revenue(k=2, compare=True, **ROUGH)
    assert methods(answer) == ["default", "greedy", "threshold-greedy"]
    assert "leaves out local-greedy" in answer.notes[-1]


def test_the_degree_baseline_keeps_to_the_audience_the_tags_and_the_limits(make):
    fans = {
        "loud": (range(100, 140), "a"),
        "local": (range(10), "a"),
        "dear": (range(20), "a"),
        "b": (range(30), "b"),
    }
    edges = [
        {"source": hub, "target": str(fan), "tag": tag, "prob": 0.5}
        for hub, (own, tag) in fans.items()
        for fan in own
    ]
    ids = {edge[end] for edge in edges for end in ("source", "target")}
    db = make(edges=edges, nodes=[{"node": node, "cost": 9 if node == "dear" else 2} for node in sorted(ids)])
    asked = {"method": "degree", "targets": [str(fan) for fan in range(30)], "tags": ["a"], **ROUGH}
    assert db.seeds(k=1, **asked).seeds == ["dear"]
    assert db.seeds(budget=2, **asked).seeds == ["local"]


def test_compare_sets_another_method_beside_the_default(demo_db):
    assert methods(demo_db.seeds(k=2, method="degree", compare=True, **ROUGH)) == [
        "degree",
        "default",
        "greedy",
    ]


@pytest.mark.parametrize("nobody", [{"exclude": range(600)}, {"attention": 0}])
@pytest.mark.parametrize(
    "asked",
    [
        *({"query": "revenue", "method": name} for name in ("default", "amp", "greedy", "threshold-greedy")),
        {"query": "revenue", "k": 2},
        {"query": "diversify", "k": 2},
    ],
)
def test_with_nobody_to_choose_the_answer_is_empty(demo_db, asked, nobody):
    answer = demo_db.run({**asked, **nobody, **ROUGH})
    assert (answer.assignments, answer.value) == ([], 0)


def test_a_worthless_answer_says_why(demo_db, make):
    assert "fits the budget" in demo_db.seeds(budget=0.01, **ROUGH).notes[-1]
    clicks = [{"node": 1, "item": "a", "prob": 1}]
    db = make(edges=[{"source": 1, "target": 2}], items=[{"item": "a"}, {"item": "b"}], clicks=clicks)
    assert "Nobody accepts" in db.seeds(k=1, item="b").notes[-1]
    assert not db.seeds(k=1, item="a").notes


def test_a_price_that_would_overflow_is_refused(demo_db):
    with pytest.raises(reachdb.InputError, match="'vinyl' is too large"):
        demo_db.revenue(prices={"vinyl": 1e308})


@pytest.mark.parametrize("options", [{"item": "vinyl"}, {"where": "age < 30"}])
def test_a_written_answer_may_have_its_options_beside_its_choices(demo_db, options):
    plain = {"query": "seeds", "seeds": [1, 2]}
    answers = (plain, {**plain, **options}, {**plain, "request": options})
    without, beside, within = (demo_db.evaluate(answer=each, runs=200).value for each in answers)
    assert without > beside == within


def test_a_written_answer_without_choices_is_refused(demo_db):
    with pytest.raises(reachdb.InputError, match="blocked_nodes"):
        demo_db.evaluate(answer={"query": "block", "sources": [1]})


def test_index_of_items_serves_every_query_about_one(demo):
    db = reachdb.connect("demo.reachdb")
    db.index(items="all", random_seed=5, **ROUGH)
    for asked in (
        {"query": "seeds", "k": 2},
        {"query": "spread", "seeds": [1]},
        {"query": "opinion", "k": 2},
    ):
        assert db.run({**asked, "item": "vinyl", "random_seed": 5, **ROUGH}).io["partitions_built"] == 0


def test_a_plan_has_every_partition_that_the_query_starts_with(demo_db):
    assert len(demo_db.seeds(k=5, explain=True).plan) == demo_db.seeds(k=5).io["partitions_read"]


def test_pairs_may_be_joined_by_commas(demo_db):
    assert demo_db.seeds(k=4, quota="city=1, region=2", **ROUGH).request["quota"] == {"city": 1, "region": 2}


def test_a_saved_table_is_not_an_answer(demo):
    outcome = run("evaluate demo.reachdb --answer nodes.csv")
    assert outcome.status == 2 and "--output FILE.json" in outcome.err


def test_an_id_with_other_accents_says_how_it_differs(make):
    db = make(edges=[{"source": "Zo\u00eb", "target": "Al"}])
    with pytest.raises(reachdb.InputError, match=r"'Zo\\xeb', not 'Zoe\\u0308'"):
        db.spread(seeds=["Zoe\u0308"])
