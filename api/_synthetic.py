"""The demo's synthetic network: music fans in six cities, who follow one another.

People mostly follow popular people in their own city, and pass on the genres that they share. All the
probabilities into a person sum to less than 1, so both cascade models apply under any tags. Ratings come
from how well an item's genres and leaning fit the person.
The log is of songs that spread by the edges' probabilities.
"""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from heapq import heappop, heappush
from random import Random
from typing import Any, NamedTuple

_PEOPLE, _SONGS = 600, 4000


class _City(NamedTuple):
    name: str
    region: str
    leaning: float
    genres: tuple[str, str]  # its favourite, then its second


class _Item(NamedTuple):
    name: str
    cpe: float
    budget: float
    leaning: float
    mix: dict[str, float]


class _Person(NamedTuple):
    city: _City
    age: int
    leaning: float
    fame: float  # draws followers
    sway: float  # moves them
    genres: tuple[str, ...]


_CITIES = (
    _City("Leeds", "north", -0.5, ("jazz", "folk")),
    _City("York", "north", 0.3, ("folk", "jazz")),
    _City("Bristol", "south", -0.6, ("techno", "pop")),
    _City("Bath", "south", 0.6, ("pop", "soul")),
    _City("Glasgow", "scotland", -0.2, ("rock", "blues")),
    _City("Dundee", "scotland", 0.5, ("rock", "folk")),
)
_GENRES = sorted({genre for city in _CITIES for genre in city.genres})
_ITEMS = (
    _Item("vinyl", 1.5, 30, -0.3, {"jazz": 0.7, "folk": 0.3}),
    _Item("tickets", 2, 45, 0.2, {"rock": 0.8, "blues": 0.2}),
    _Item("radio", 1, 20, 0.7, {"pop": 0.8, "soul": 0.2}),
    _Item("podcast", 1, 15, -0.8, {"techno": 0.8, "jazz": 0.2}),
    _Item("festival", 2.5, 35, 0.4, {"folk": 0.7, "rock": 0.3}),
    _Item("headphones", 1.2, 18, -0.1, {"techno": 0.5, "pop": 0.5}),
)


def synthetic_files() -> dict[str, bytes]:
    """The content of each CSV file, by name."""
    random = Random(7)
    people = [_person(node, random) for node in range(_PEOPLE)]
    pairs = [(node, item, _fit(person, item)) for node, person in enumerate(people) for item in _ITEMS]
    nodes = [
        (node, each.city.name, each.city.region, each.age, round(each.fame**0.6, 1), each.leaning)
        for node, each in enumerate(people)
    ]
    mixes = [(item.name, *share) for item in _ITEMS for share in item.mix.items()]
    clicks = [
        (node, item.name, round(0.3 + 0.5 * fit + 0.1 * random.random(), 2)) for node, item, fit in pairs
    ]
    ratings = [
        (node, item.name, min(5, max(1, round(1.3 + 4.5 * fit + random.random() - 0.5))))
        for node, item, fit in pairs
        if random.random() < 0.75
    ]
    return {
        "edges.csv": _csv("source,target,tag,prob", _edges(people, random)),
        "nodes.csv": _csv("node,city,region,age,cost,leaning", nodes),
        "items.csv": _csv("item,cpe,budget,leaning", (item[:4] for item in _ITEMS)),
        "item_tags.csv": _csv("item,tag,weight", mixes),
        "clicks.csv": _csv("node,item,prob", clicks),
        "ratings.csv": _csv("node,item,rating", ratings),
    }


def synthetic_log(edges: bytes) -> dict[str, bytes]:
    """What someone who does not know the probabilities in `edges` would have: the links, and a log."""
    _, *rows = csv.reader(edges.decode().splitlines())
    return {
        "links.csv": _csv("source,target", dict.fromkeys((source, target) for source, target, _, _ in rows)),
        "actions.csv": _csv("node,item,tag,time", _actions(rows, Random(8))),
    }


def _actions(edges: Sequence[Sequence[str]], random: Random) -> Iterator[tuple[str, str, str, str]]:
    """Three fans of its genre find each song, and pass it on within a few days."""
    fans: dict[str, dict[str, list[tuple[str, float]]]] = {genre: defaultdict(list) for genre in _GENRES}
    for source, target, genre, text in edges:
        fans[genre][source].append((target, float(text)))
    for song in range(_SONGS):
        genre, heard = _GENRES[song % len(_GENRES)], set()
        due = sorted((random.random(), finder) for finder in random.choices(list(fans[genre]), k=3))
        while due:
            days, node = heappop(due)
            if node not in heard:
                heard.add(node)
                time = datetime(2024, 1, 1) + timedelta(days, hours=2 * song)
                yield node, f"song{song}", genre, time.isoformat(" ", "minutes")
                for target, prob in fans[genre].get(node, ()):
                    if random.random() < prob:
                        heappush(due, (days + 0.1 + 3 * random.random(), target))


def _person(node: int, random: Random) -> _Person:
    city = _CITIES[node * len(_CITIES) // _PEOPLE]
    leaning = round(city.leaning + 0.4 * (random.random() - random.random()), 2)
    # The examples start from nodes 1, 2 and 3, so those are well known.
    fame = 9.0 if node in (1, 2, 3) else min(25.0, (1 - random.random()) ** -0.8)
    second = city.genres[1] if random.random() < 0.7 else _GENRES[int(random.random() * len(_GENRES))]
    age = 18 + int(50 * random.random() ** 1.5)
    sway = 1.0 if node in (1, 2, 3) else 0.1 + 1.5 * random.random() ** 2
    return _Person(city, age, leaning, fame, sway, tuple(dict.fromkeys((city.genres[0], second))))


def _edges(people: Sequence[_Person], random: Random) -> Iterator[tuple[int, int, str, float]]:
    for target, fan in enumerate(people):
        pull = [each.fame * (25 if each.city is fan.city else 1) for each in people]
        sources = set(random.choices(range(_PEOPLE), pull, k=3 + int(6 * random.random()))) - {target}
        ties = {
            (source, genre): people[source].sway * (3 if genre in fan.genres else 1) / (1 + rank)
            for source in sorted(sources)
            for rank, genre in enumerate(people[source].genres)
        }
        scale = (0.7 + 0.25 * random.random()) / sum(ties.values())
        for (source, genre), strength in ties.items():
            yield source, target, genre, round(strength * scale, 3)


def _fit(person: _Person, item: _Item) -> float:
    """How well the item suits the person, from 0 to 1."""
    taste = sum(share for genre, share in item.mix.items() if genre in person.genres)
    return 0.6 * taste + 0.4 * (1 - abs(person.leaning - item.leaning) / 2) ** 2


def _csv(header: str, rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header.split(","), *rows])
    return text.getvalue().encode()
