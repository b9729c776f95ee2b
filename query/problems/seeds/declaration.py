"""What `seeds` takes, and what its answer shows."""

from reachdb.present.charts import growth
from reachdb.query.declaration import CHOOSE_NODES, MATROID_METHODS, Query

SEEDS = Query(
    name="seeds",
    questions=(
        "Which {k:person/people} would reach the most of the audience?",
        "Who would reach the most of the audience, on a budget of {budget}?",
        "Who would reach the most of the audience?",
    ),
    yardstick=("degree", "the best-connected people"),
    summary="Choose the users who reach the most targets.",
    example='-k 5 --where "age < 30"',
    options=("k", "budget", "include", "tags", "item", "quota", "matroid", "samples", *CHOOSE_NODES),
    methods=(*MATROID_METHODS, "degree"),
    baselines=("greedy", "degree"),
    helps={"k": "How many seeds to choose."},
    measures="targets reached",
    unlisted=("seeds",),
    picture=lambda subject: [growth(subject, "seeds")],
)
