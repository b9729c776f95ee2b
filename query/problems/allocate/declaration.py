"""What `allocate` takes, and what its answer shows."""

from reachdb.present.charts import Chart, Gauges, Subject
from reachdb.present.text import figure
from reachdb.query.declaration import CHOOSE_NODES, Query


def _picture(subject: Subject) -> list[Chart]:
    items, budgets, revenues = (
        [ad[name] for ad in subject.fields["ads"]] for name in ("item", "budget", "revenue")
    )
    title = f"Revenue against budget: regret {figure(subject.fields['value'])}"
    return [Gauges(title, items, "budget", budgets, "revenue", revenues)]


ALLOCATE = Query(
    name="allocate",
    questions=("Who should get which ad, so that each ad spends its budget and no more?",),
    yardstick=("myopic+", "the likeliest to click"),
    summary="Give each ad the users that spend its budget, no more and no less.",
    example="--attention 1 --budgets vinyl=40",
    options=("attention", "penalty", "boost", "items", "budgets", "prices", "samples", *CHOOSE_NODES),
    methods=("tirm", "greedy-irie", "myopic", "myopic+"),
    baselines=("tirm", "myopic", "myopic+"),
    measures="total regret",
    meaning=(
        "Regret is how far the ads' revenues miss their budgets, over or under, plus any penalty for seeds. "
        "Lower is better."
    ),
    unlisted=("assignments",),
    picture=_picture,
)
