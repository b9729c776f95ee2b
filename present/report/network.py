"""The small picture of the network around an answer."""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.present.report.brief import Link, Neighbourhood
from reachdb.present.report.markup import Markup, along, element
from reachdb.present.text import label, printable

_KEYS = {
    "start": "starts the spread",
    "chosen": "blocked",
    "target": "in the audience",
    "other": "outside it",
}
_RADII = {"start": 7.5, "chosen": 6.5, "target": 3.6, "other": 3}
_STEPS = 90
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def drawn(around: Neighbourhood) -> Markup:
    people, places = around.people, _laid_out(around)
    xs, ys = (list(map(along, _spread_out(axis))) for axis in (places.real, places.imag))
    strongest = max((link.prob for link in around.links), default=0) or 1

    def line(link: Link) -> Markup:
        is_path = people[link.target].parent == link.source
        kind = "chosen" if link.chosen else "path" if is_path else "aside"
        width = f"{0.5 + 1.7 * link.prob / strongest:.1f}" if kind == "path" else None
        ends = {"x1": xs[link.source], "y1": ys[link.source], "x2": xs[link.target], "y2": ys[link.target]}
        return element(f"line.{kind}", stroke_width=width, **ends)

    dots = [
        element(f"circle.{role}", element("title", printable(id)), cx=x, cy=y, r=_RADII[role])
        for (id, role, _), x, y in zip(people, xs, ys, strict=True)
    ]
    names = [
        element(f"text.name.{_anchor(across)}", label(id), x=x, y=y, dy=-12)
        for (id, role, _), x, y, across in zip(people, xs, ys, _spread_out(places.real), strict=True)
        if role in ("start", "chosen")
    ]
    roles, shown = {person.role for person in people}, sum(person.role == "start" for person in people)
    keys = [element(f"span.key.{role}", words) for role, words in _KEYS.items() if role in roles]
    if any(link.chosen for link in around.links):
        keys.append(element("span.key.link", "blocked link"))
    caption = "A line means that one can influence the other. Only the likeliest to be reached are drawn"
    caption += (
        f", from the first {shown} of {around.starts:,} who start it." if shown < around.starts else "."
    )
    picture = element("svg", map(line, around.links), dots[::-1], names, role="img", aria_label=caption)
    return element(
        "section.wide",
        element("h2", "In the network"),
        element("p.axis", keys),
        element("div.network", picture),
        element("p.caption", caption),
    )


def _laid_out(around: Neighbourhood) -> Array:
    """Each person's place, as a complex number: links pull, and people push (Fruchterman and Reingold, 1991).

    Children start around their parent, so that few steps are needed, and nothing is random.
    """
    count = len(around.people)
    places, pull, roots = np.zeros(count, np.complex64), np.zeros((count, count), np.float32), 0
    for link in around.links:
        pull[link.source, link.target] = pull[link.target, link.source] = 1 if link.chosen else 0.01
    for at, person in enumerate(around.people):
        if person.parent < 0:
            places[at], roots = 4 * (roots + 0.5) ** 0.5 * np.exp(1j * _GOLDEN_ANGLE * roots), roots + 1
        else:
            places[at] = places[person.parent] + (1 + at / count) * np.exp(1j * _GOLDEN_ANGLE * at)
            pull[at, person.parent] = pull[person.parent, at] = 1
    for step in range(_STEPS):
        apart = places[:, None] - places
        distance = np.abs(apart) + np.float32(0.05)
        force = (apart * (distance**-2 - pull * distance)).sum(axis=1)
        force -= 0.22 * places.real + 0.9j * places.imag  # toward a wide oval
        size = np.abs(force) + 1e-9
        places += force * np.minimum(0.2, 2 * (1 - step / _STEPS) ** 1.5 / size)
    return places


def _spread_out(values: Array) -> Array:
    """From 0 to 1. A few people keep away from the edges."""
    span = max(float(np.ptp(values)), 6)
    return 0.5 + (values - (values.max() + values.min()) / 2) / span


def _anchor(across: float) -> str:
    return "begin" if across < 0.08 else "end" if across > 0.92 else "middle"
