"""What `diversify` takes, and what its answer shows."""

from reachdb.present.charts import Chart, Columns, Stems, Subject
from reachdb.query.declaration import CHOOSE_NODES, Query


def _picture(subject: Subject) -> list[Chart]:
    moments = ["before", "after"]
    scores = [subject.fields[moment] for moment in moments]
    captions = [f"{score:.4g}" for score in scores]
    items, leanings, reach = (
        [story[name] for story in subject.fields["stories"]] for name in ("item", "leaning", "reach")
    )
    return [
        Columns("Diversity of exposure", "mean score a user", moments, scores, captions, ["grey", "blue"]),
        Stems("Each story's reach", "leaning", "users reached", (-1.1, 1.1), items, leanings, reach),
    ]


DIVERSIFY = Query(
    name="diversify",
    questions=("Which {k:story/stories}, shown to whom, would most widen the views that people see?",),
    yardstick=("myopic", "the best-connected people"),
    summary="Choose which stories to show to whom, so that people see the widest range of views.",
    example="-k 10 --attention 2",
    options=("k", "attention", "items", "fading", "samples", *CHOOSE_NODES),
    required=("k",),
    methods=("tdem", "myopic", "max-var", "min-var"),
    baselines=("myopic", "max-var", "min-var"),
    helps={
        "k": "How many (user, story) pairs to choose.",
        "items": "The stories. Default: all. With none stored, a count of evenly spaced leanings.",
        "epsilon": "The relative error to aim at. With --method tdem, 0.2 unless given.",
    },
    # TDEM's sample-size rule is practical only near its paper's epsilon.
    method_defaults={"tdem": {"epsilon": 0.2}},
    measures="diversity gained",
    meaning=(
        "Each person scores from 0 to 1 for the range of views that they see. This is the rise in the "
        "audience's total, from the baseline. Before and after are the mean scores."
    ),
    unlisted=("assignments",),
    picture=_picture,
)
