"""What `tags` takes, and what its answer shows."""

from reachdb.present.charts import Bars, Subject
from reachdb.present.text import figure
from reachdb.query.declaration import CHOOSE, Query

TAG_CHOICE = ("require_tags", "forbid_tags", "prune", "paths", "samples", "sampling", "hops")


def tag_shares(subject: Subject) -> Bars:
    rows = subject.fields["contributions"]
    gains = [row["gain"] for row in rows]
    total = sum(gains) or 1
    captions = [f"{figure(gain)} ({gain / total:.0%})" for gain in gains]
    return Bars(
        "Each tag's share", "reach lost without the tag", [row["tag"] for row in rows], gains, captions
    )


TAGS = Query(
    name="tags",
    questions=("With which {r:tag/tags} would {seeds:seed/seeds} reach the most of the audience?",),
    yardstick=("frequency", "the most common tags"),
    summary="Choose the tags with which the given seeds reach the most targets.",
    example="-r 2 --seeds 1,2,3",
    options=("r", "seeds", *TAG_CHOICE, *CHOOSE),
    required=("r", "seeds"),
    methods=("batch-paths", "individual-paths", "greedy", "frequency"),
    baselines=("batch-paths", "individual-paths", "greedy", "frequency"),
    measures="targets reached",
    unlisted=("seeds", "tags", "contributions"),
    picture=lambda subject: [tag_shares(subject)],
)
