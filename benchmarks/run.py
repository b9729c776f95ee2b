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

from common import Bench, Row

PARTS = (
    *("tour", "subsim", "simulation", "constrained", "campaign", "diversify", "allocate", "opinion"),
    *("scale", "startup", "cluster", "soak"),
)
PEERS = ("subsim", "ramp-revenue", "ramp-rounds", "ramp-block", "tdem", "tirm")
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
    return name, Path(path).resolve()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--only", default=",".join(PARTS), help="some of: %(default)s")
    parser.add_argument("--peer", type=peer, action="append", default=[], help=", ".join(PEERS))
    options = parser.parse_args()
    options.scratch.mkdir(parents=True, exist_ok=True)
    bench, misses = Bench(options.data.resolve(), options.scratch.resolve(), dict(options.peer)), 0
    for part in options.only.split(","):
        print(f"\n## {part}\n")
        module, _, section = part.partition(".")
        for at, row in enumerate(getattr(import_module(module), section or "run")(bench)):
            if not at:
                print("|", " | ".join(row), "|\n|" + "---|" * len(row))
            if missed(row):
                misses, row["target"] = misses + 1, f"{row['target']}: **missed**"
            print("|", " | ".join(map(cell, row.values())), "|", flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
