"""What `spread` takes, and what its answer shows."""

from reachdb.query.declaration import ESTIMATE, Query

SPREAD = Query(
    name="spread",
    questions=("How much of the audience would {seeds:seed/seeds} reach?",),
    summary="Estimate how many targets the given seeds reach.",
    example="--seeds 1,2,3 --tags jazz,folk",
    options=("seeds", "tags", "item", "samples", *ESTIMATE),
    required=("seeds",),
    measures="targets reached",
    unlisted=("seeds",),
)
