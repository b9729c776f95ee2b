"""What `block` takes, and what its answer shows."""

from reachdb.present.charts import growth
from reachdb.query.declaration import CHOOSE_NODES, GREEDY_METHODS, MATROID_METHODS, Query

BLOCK = Query(
    name="block",
    questions=("Which people and links should be blocked, to hold back {sources:source/sources}?",),
    summary="Choose the nodes and edges whose removal prevents the most reach from given sources.",
    example="--sources 1,2 --max-nodes 3 --max-edges 5 --tags jazz",
    options=("sources", "max_nodes", "max_edges", "tags", "item", "samples", *CHOOSE_NODES),
    required=("sources",),
    methods=MATROID_METHODS,
    baselines=GREEDY_METHODS,
    defaults={"model": "lt"},
    measures="reach prevented",
    meaning="The sources reach this many fewer of the audience, once the blocks are in place.",
    unlisted=("blocked_nodes", "blocked_edges"),
    picture=lambda subject: [growth(subject, "nodes and edges blocked")],
)
