"""What `opinion` takes, and what its answer shows."""

from reachdb.present.charts import Chart, Columns, Subject
from reachdb.present.text import figure, label
from reachdb.query.declaration import CHOOSE_NODES, Query


def _picture(subject: Subject) -> list[Chart]:
    fields, signs = subject.fields, ["positive", "neutral", "negative"]
    title = f"Opinion of {label(fields['request']['item'])}: net {figure(fields['value'])}"
    reached = [fields[sign] for sign in signs]
    captions = list(map(figure, reached))
    return [Columns(title, "targets reached", signs, reached, captions, ["blue", "grey", "orange"])]


OPINION = Query(
    name="opinion",
    questions=("Which {k:person/people} would reach those who will like {item}, and spare those who won't?",),
    yardstick=("blind", "the widest reach, whatever people think"),
    summary="Choose seeds that reach the people who will like an item, and spare those who won't.",
    example="-k 5 --item vinyl",
    options=("k", "item", "include", "neutral", "tau", "samples", *CHOOSE_NODES),
    required=("k", "item"),
    methods=("sandwich", "degree-discount", "blind", "random"),
    baselines=("sandwich", "degree-discount", "blind", "random"),
    helps={"k": "The most seeds to choose.", "item": "The item that people have opinions of."},
    measures="positive minus negative reached",
    meaning="This is the number reached who will like it, less the number reached who will not.",
    unlisted=("seeds",),
    picture=_picture,
)
