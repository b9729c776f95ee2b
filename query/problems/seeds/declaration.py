"""What `seeds` takes, and what its answer shows."""

from reachdb.present.charts import growth
from reachdb.query.declaration import CHOOSE_NODES, MATROID_METHODS, Query

# The fields of --reach and --fair, which their notes put in words.
_NOTED = (
    *("fewest_possible", "cost", "least_cost", "baseline", "baseline_worst_share", "reach_given_up"),
    *("worst_share", "worst_share_low", "worst_share_high", "worst_share_ratio"),
)

SEEDS = Query(
    name="seeds",
    questions=(
        "Who would reach {reach} of the audience, at the least cost?{cheapest}",
        "How few people would reach {reach} of the audience?",
        "Which {k:person/people} would do the most for the least reached {fair}?",
        "Who would do the most for the least reached {fair}?",
        "Which {k:person/people} would reach the most of the audience?",
        "Who would reach the most of the audience, on a budget of {budget}?",
        "Who would reach the most of the audience?",
    ),
    yardstick=("degree", "the best-connected people"),
    summary="Choose the users who reach the most targets.",
    example='-k 5 --where "age < 30"',
    options=(
        *("k", "budget", "reach", "cheapest", "fair", "include", "why"),
        *("tags", "item", "quota", "matroid", "samples", *CHOOSE_NODES),
    ),
    methods=(*MATROID_METHODS, "degree"),
    baselines=("greedy", "degree"),
    helps={"k": "How many seeds to choose."},
    measures="targets reached",
    unlisted=("seeds", *_NOTED),
    picture=lambda subject: [growth(subject, "seeds")],
)
