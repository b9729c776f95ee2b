"""What `campaign` takes, and what its answer shows."""

from reachdb.present.charts import Chart, Subject, growth
from reachdb.query.declaration import CHOOSE_NODES, Query
from reachdb.query.problems.tags.declaration import TAG_CHOICE, tag_shares


def _picture(subject: Subject) -> list[Chart]:
    of_seeds = [row["gain"] for row in subject.choices.to_pylist() if row.get("tag") is None]
    return [growth(subject, "seeds", of_seeds), tag_shares(subject)]


CAMPAIGN = Query(
    name="campaign",
    questions=("Which {k:person/people}, with which {r:tag/tags}, would reach the most of the audience?",),
    yardstick=("frequency", "the most common tags"),
    summary="Choose seeds and tags together, to reach the most targets.",
    example="-k 5 -r 2 --where \"city = 'Leeds'\"",
    options=("k", "r", "include", "why", *TAG_CHOICE, "start", *CHOOSE_NODES),
    required=("k", "r"),
    methods=("alternate", "greedy", "frequency"),
    baselines=("alternate", "greedy", "frequency"),
    helps={"k": "How many seeds to choose."},
    measures="targets reached",
    rival="seeds for these tags",
    unlisted=("seeds", "tags", "contributions", "history"),
    picture=_picture,
)
