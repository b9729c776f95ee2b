"""The sentences of a report, for a reader who has never used reachdb."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from reachdb.present.report.brief import Brief
from reachdb.present.table import heading
from reachdb.present.text import figure, percent, printable

_BLANK = re.compile(r"\{(\w+)(?::(\w+)/(\w+))?\}")
_MOST_LISTED, _LONGEST = 8, 300
_RULES = {
    "column": "were given with the links",
    "learned": "were fitted to a log of what people did, and when",
    "counts": "come from each link's count c, as 1 - exp(-c / {})",
    "wc": "were assumed, not measured: each is 1 over the number of links into the same person",
    "share": "are each link's share of all the counts into the same person",
    "const": "were assumed, not measured: each is {}",
    "trivalency": "were assumed, not measured: each is 0.1, 0.01 or 0.001, at random",
    "cosine": "come from how alike the two people's embeddings are",
}
# Options that only say what to show, and those whose names would mean little to the reader.
_UNSAID = ("by", "show", "why", "compare", "per_node", "cheapest")
_LABELS = {
    "epsilon": "Relative error",
    "delta": "Chance of error",
    "include": "Already signed",
    "exclude": "Never chosen",
    "candidates_where": "Chosen from those where",
    "candidates": "Chosen from",
    "max_nodes": "People, at most",
    "max_edges": "Links, at most",
    "quota": "At most, in each",
    "scale": "Probabilities times",
    "weight": "Weighted by",
    "k": "Choices, at most",
}
_MODELS = {
    "ic": "The model is independent cascade: whoever is reached gets one try along each of their links.",
    "lt": "The model is linear threshold: people are reached once enough of those who influence them are.",
}


def question(templates: Sequence[str], request: Mapping[str, Any]) -> str:
    """The first template whose blanks the request can fill. A flag's blank is filled with nothing."""

    def fill(blank: re.Match[str]) -> str:
        value = request[blank[1]]
        if blank[2] is None:
            return "" if value is True else _spelt(value)
        count = len(value) if isinstance(value, list) else value
        return blank[2] if count == 1 else f"{count:,} {blank[3]}"

    return _BLANK.sub(fill, _fitting(templates, request))


def terms(brief: Brief) -> Iterator[tuple[str, str]]:
    """The audience, and each option that the question does not already give."""
    request, size = brief.fields["request"], brief.background.audience
    said = {*_UNSAID, *(blank[1] for blank in _BLANK.finditer(_fitting(brief.questions, request)))}
    if size is not None:
        everyone = brief.facts["nodes"]
        who = f"all {size:,} people" if size == everyone else f"{size:,} of {everyone:,} people"
        yield "Audience", who + (f", where {_spelt(request['where'])}" if "where" in request else "")
    for name, value in request.items():
        is_counted = name not in _UNSAID and isinstance(value, list)  # but its entries are not named
        if (name in said and not is_counted) or (name == "where" and size is not None):
            continue
        if isinstance(value, Mapping) and "query" in value:
            value = f"of a {value['query']} request"
        yield _LABELS.get(name, heading(name).capitalize()), _spelt(value)


def verdict(brief: Brief) -> Iterator[str]:
    fields, wording, size = brief.fields, brief.wording, brief.background.audience
    low, high = figure(fields["low"]), figure(fields["high"])
    if brief.meaning:
        yield brief.meaning
    if size and wording.measure.startswith("targets reached") and "weighted" not in wording.measure:
        share = percent(fields["value"] / size)
        yield f"On average {figure(fields['value'])} are reached, which is {share} of the audience."
    sure = f"{100 * (1 - wording.delta):.12g}% confidence"
    yield f"With {sure}, the true average is between {low} and {high}. A single try may differ."
    if fields["ratio"] is not None:
        proven = math.floor(100 * fields["ratio"] + 1e-9)
        yield f"The choice is proven to be at least {proven}% as good as the best {wording.rival}."
    elif wording.rival is not None:
        yield "How close this is to the best possible choice is not proven."


def provenance(brief: Brief) -> Iterator[str]:
    if facts := brief.facts:
        rule, _, parameter = facts["prob"].partition(":")
        origin = _RULES.get(rule, "follow a rule").format(parameter)
        yield f"The network has {facts['nodes']:,} people and {facts['edges']:,} directed links."
        yield f"The links' probabilities {origin} (the rule “{facts['prob']}”)."
    yield _MODELS[brief.model]
    yield "The interval covers the error of sampling, and not any error in the probabilities or the model."
    yield f"It rests on {brief.fields['samples']:,} samples, and took {brief.fields['seconds']:.2f} s."


def _fitting(templates: Sequence[str], request: Mapping[str, Any]) -> str:
    def fits(template: str) -> bool:
        return all(request.get(blank[1], False) is not False for blank in _BLANK.finditer(template))

    return next(filter(fits, templates), "The answer")


def _spelt(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{name} = {_spelt(entry)}" for name, entry in value.items()]
    if isinstance(value, list):
        rest = len(value) - _MOST_LISTED
        return (", ".join(map(printable, value[:_MOST_LISTED])) or "none") + f" and {rest:,} more" * (
            rest > 0
        )
    text = "yes" if value is True else f"{value:,.12g}" if isinstance(value, float) else printable(value)
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "…"
