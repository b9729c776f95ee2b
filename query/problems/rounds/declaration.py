"""What `rounds` takes, and what its answer shows."""

from reachdb.present.charts import growth
from reachdb.query.declaration import CHOOSE_NODES, GREEDY_METHODS, MATROID_METHODS, Query

ROUNDS = Query(
    name="rounds",
    questions=(
        "Which {k:person/people} a round, for {rounds:round/rounds}, would reach the most of the audience?",
    ),
    summary="Choose seeds for several rounds, to reach the most targets at least once.",
    example="-k 3 --rounds 4",
    options=("k", "rounds", "tags", "item", "samples", *CHOOSE_NODES),
    required=("k", "rounds"),
    methods=MATROID_METHODS,
    baselines=GREEDY_METHODS,
    helps={"k": "How many seeds in each round."},
    measures="targets reached at least once",
    unlisted=("assignments",),
    picture=lambda subject: [growth(subject, "seeds")],
)
