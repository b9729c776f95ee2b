"""Run the benchmarks, one at a time, and print their figures as Markdown tables.

    python benchmarks/run.py DATA SCRATCH [--only PART,PART.SECTION] [--peer NAME=EXECUTABLE ...]

DATA holds the real networks that docs/benchmarks.md lists. A part is a module here, and a section is one of
the functions that its `run` calls. A part whose peer is not given still prints this project's own figures.
The exit status is 1 if a figure misses its target. Needs Linux.
"""

import argparse
import operator
import sys
from importlib import import_module
from pathlib import Path

from common import Bench, Day, Row

PARTS = (
    *("day_of_requests", "tour", "seeds", "simulation", "constrained", "campaign", "diversify", "allocate"),
    *("opinion", "followups", "learned", "scale", "updates", "startup", "serving", "cluster", "soak"),
)
PEERS = (
    *("subsim", "pmc", "pacim", "ramp-revenue", "ramp-rounds", "ramp-block", "tdem", "tirm", "sandimin"),
    *("dim", "previous"),
)
_DAY_OPTIONS = {
    "nodes": "the size of the synthetic society",
    "kinds": "only the kinds of request that match this regular expression",
    "turns": "how many requests of each kind",
    "peer_turns": "how many of those the previous release answers too",
    "peer_tag_turns": "the same for `tags` and `campaign`",
    "sides": "who answers: some of index, no-index, previous, previous-no-index",
    "simulation": "the seconds of forward simulation for each answer; 0 for none",
    "threads": "for each request",
    "seed": "selects the requests",
}
_COMPARISONS = {">=": operator.ge, "<=": operator.le, "<": operator.lt, ">": operator.gt, "=": operator.eq}


def missed(row: Row) -> bool:
    if not row.get("target"):
        return False
    sign, limit = row["target"].split()
    return not _COMPARISONS[sign](row["value"], float(limit))


def cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def peer(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if name not in PEERS or not Path(path).is_file():
        raise argparse.ArgumentTypeError(f"give one of {', '.join(PEERS)}, then = and an executable")
    return name, Path(path).absolute()  # a virtual environment's Python is a link, and must stay one


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--only", default=",".join(PARTS), help="some of: %(default)s")
    parser.add_argument("--peer", type=peer, action="append", default=[], help=", ".join(PEERS))
    group = parser.add_argument_group("day_of_requests")
    for name, about in _DAY_OPTIONS.items():
        default, flag = getattr(Day, name), "--" + name.replace("_", "-")
        group.add_argument(flag, type=type(default), default=default, help=f"{about} (%(default)r)")
    options = parser.parse_args()
    day = Day(**{name: getattr(options, name) for name in _DAY_OPTIONS})
    options.scratch.mkdir(parents=True, exist_ok=True)
    bench, misses = Bench(options.data.resolve(), options.scratch.resolve(), dict(options.peer), day), 0
    for part in options.only.split(","):
        print(f"\n## {part}")
        module, _, section = part.partition(".")
        columns: list[str] = []
        for row in getattr(import_module(module), section or "run")(bench):
            if columns != list(row):
                columns = list(row)
                print("\n|", " | ".join(row), "|\n|" + "---|" * len(row))
            if missed(row):
                misses, row["target"] = misses + 1, f"{row['target']}: **missed**"
            print("|", " | ".join(map(cell, row.values())), "|", flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
