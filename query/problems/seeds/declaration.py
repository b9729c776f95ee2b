"""What `seeds` takes, and what its answer shows."""

from reachdb.present.charts import growth
from reachdb.query.declaration import CHOOSE_NODES, MATROID_METHODS, Query

SEEDS = Query(
    name="seeds",
    summary="Choose the users who reach the most targets.",
    example='-k 5 --where "age < 30"',
    options=("k", "budget", "tags", "item", "quota", "matroid", "samples", *CHOOSE_NODES),
    methods=(*MATROID_METHODS, "degree"),
    baselines=("greedy", "degree"),
    helps={"k": "How many seeds to choose."},
    measures="targets reached",
    unlisted=("seeds",),
    picture=lambda subject: [growth(subject, "seeds")],
)
