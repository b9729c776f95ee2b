"""Every query, cold and then warm, each in a new process with all threads.

The warm request is one that was not asked before. The process has first run the query on another random
seed's index, so neither time includes loading the kernels or the graph.
"""

import json
import subprocess
import sys
from collections.abc import Iterator

from common import Bench, Row, drop_index, peak_mb

import reachdb


def run(bench: Bench) -> Iterator[Row]:
    data, epinions = bench.data, bench.network("Epinions")
    lastfm = bench.fresh("tour-lastfm", edges=data / "lastfm/edge_tags.csv.gz", prob="counts:3000")
    brexit = bench.fresh(
        "tour-brexit", **{path.name.split(".")[0]: path for path in (data / "brexit").iterdir()}
    )
    ads = {"items": data / "flixster/items.csv", "clicks": data / "flixster/clicks.csv.gz"}
    flixster = bench.fresh("tour-flixster", edges=data / "flixster/edges.txt", **ads)
    ciao = bench.rated("ciao")
    ciao.learn()
    liked = ciao.sql("SELECT item FROM ratings GROUP BY item ORDER BY sum(rating - 4) DESC LIMIT 2")["item"]
    hubs, fans = epinions.seeds(k=40).seeds, lastfm.seeds(k=12).seeds
    stops = [
        ("Epinions", epinions, "spread", {"seeds": hubs[:30]}, {"seeds": hubs[1:]}),
        ("million", bench.network("million"), "seeds", {"k": 50}, {"k": 40}),
        ("Last.fm", lastfm, "tags", {"r": 5, "seeds": fans[:10]}, {"seeds": fans[2:]}),
        ("Last.fm", lastfm, "campaign", {"k": 10, "r": 10}, {"k": 8}),
        ("Brexit", brexit, "diversify", {"k": 50, "attention": 5}, {"k": 55}),
        ("Flixster", flixster, "allocate", {}, {"budgets": {"ad0": 260}}),
        ("Facebook", bench.network("Facebook"), "revenue", {}, {"exclude": [0]}),
        ("Epinions", epinions, "rounds", {"k": 20, "rounds": 5}, {"k": 25}),
        (
            "Epinions",
            epinions,
            "block",
            {"sources": hubs[:10], "max_nodes": 50, "max_edges": 100},
            {"max_nodes": 60},
        ),
        ("Ciao", ciao, "opinion", {"k": 50, "item": liked[0].as_py()}, {"item": liked[1].as_py()}),
    ]
    for name, database, query, request, change in stops:
        drop_index(database)
        arguments = [str(database.path), json.dumps({"query": query, **request}), json.dumps(change)]
        yield {
            "query": query,
            "network": name,
            **json.loads(subprocess.check_output([sys.executable, __file__, *arguments])),
        }


def measure(path: str, request: Row, change: Row) -> Row:
    database = reachdb.connect(path)
    for each in (request, request | change):
        database.run({**each, "random_seed": 1})
    cold, warm = database.run(request), database.run(request | change)
    return {
        "cold, s": cold.seconds,
        "warm, s": warm.seconds,
        "peak, MB": peak_mb(),
        "read warm, MB": warm.io["bytes_read"] / 1e6,
        "built warm": warm.io["partitions_built"],
        "value": cold.value,
        "simulated": database.evaluate(answer=cold).value,
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], *map(json.loads, sys.argv[2:]))))
