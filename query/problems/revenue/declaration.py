"""What `revenue` takes, and what its answer shows."""

from reachdb.present.charts import growth
from reachdb.query.declaration import CHOOSE_NODES, GREEDY_METHODS, MATROID_METHODS, Query

REVENUE = Query(
    name="revenue",
    questions=(
        "Which {k:offer/offers}, made to whom, would earn the most?",
        "Who should get which item, to earn the most?",
    ),
    summary="Choose which users get which item, for the most revenue.",
    example="-k 10 --quota city=4",
    options=("k", "attention", "items", "prices", "quota", "samples", *CHOOSE_NODES),
    methods=MATROID_METHODS,
    baselines=GREEDY_METHODS,
    helps={"k": "The most (user, item) pairs to choose. Default: no limit."},
    measures="revenue",
    unlisted=("assignments",),
    picture=lambda subject: [growth(subject, "seeds")],
)
