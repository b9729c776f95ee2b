"""Write an analyst's day of synthetic requests on society.py's network: day.py NODES TURNS [SEED]

Each line is {"kind": ..., "request": ...}. A turn has one request of each kind, and no request comes twice:
audiences, tags, items and limits differ, as they do when a person explores.
"""

import json
import random
import sys
from collections.abc import Iterator
from typing import Any

TAGS = [f"tag{number:02}" for number in range(100)]
ADS = [f"ad{number:02}" for number in range(20)]
STORIES = [f"story{number}" for number in range(9)]


def turn(nodes: int, rng: random.Random) -> Iterator[tuple[str, dict[str, Any]]]:
    def k() -> int:
        return rng.randint(10, 60)

    def city() -> str:
        return f"city = {rng.randrange(200)} AND age < {rng.randint(60, 99)}"

    def region() -> str:
        return f"region = {rng.randrange(10)} AND age < {rng.randint(50, 99)}"

    def ages() -> str:
        youngest = rng.randint(18, 45)
        return f"age BETWEEN {youngest} AND {youngest + rng.randint(10, 25)}"

    def people(count: int) -> list[int]:
        return rng.sample(range(nodes), count)

    def tags() -> list[str]:
        return rng.sample(TAGS[:30], 3)

    yield "seeds, everyone", {"query": "seeds", "k": k(), "exclude": people(5)}
    yield "seeds, an age band", {"query": "seeds", "k": k(), "where": ages()}
    yield "seeds, a region", {"query": "seeds", "k": k(), "where": region()}
    yield "seeds, a city", {"query": "seeds", "k": k(), "where": city()}
    yield "seeds, weighted", {"query": "seeds", "k": k(), "where": ages(), "weight": "spend"}
    yield "seeds, a budget", {"query": "seeds", "budget": rng.randint(500, 5000), "where": ages()}
    yield "seeds, quotas", {"query": "seeds", "k": k(), "quota": {"region": 7}, "where": ages()}
    yield "seeds, three tags", {"query": "seeds", "k": k(), "tags": tags(), "where": region()}
    yield "seeds, an ad", {"query": "seeds", "k": k(), "item": rng.choice(ADS), "where": ages()}
    yield "spread", {"query": "spread", "seeds": people(50), "where": ages()}
    yield "spread, three tags", {"query": "spread", "seeds": people(50), "tags": tags()}
    yield "tags", {"query": "tags", "r": 3, "seeds": people(50)}
    yield "campaign, a city", {"query": "campaign", "k": 10, "r": 3, "where": city()}
    yield "campaign, a region", {"query": "campaign", "k": 20, "r": 5, "where": region()}
    yield "campaign, an age band", {"query": "campaign", "k": 20, "r": 5, "where": ages()}
    yield "rounds", {"query": "rounds", "k": 10, "rounds": rng.randint(3, 5), "where": region()}
    yield "revenue", {"query": "revenue", "k": 2 * k(), "items": rng.sample(ADS, 5), "where": ages()}
    yield "allocate", {"query": "allocate", "items": rng.sample(ADS, 5), "where": ages()}
    yield "diversify", {"query": "diversify", "k": k(), "items": STORIES, "where": region()}


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    nodes, turns, seed = map(int, [*sys.argv[1:], "0"][:3])
    rng = random.Random(seed)
    for _ in range(turns):
        for kind, request in turn(nodes, rng):
            print(json.dumps({"kind": kind, "request": request}))
