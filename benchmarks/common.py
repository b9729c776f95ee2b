"""What the benchmarks share: their inputs, their rows, and measuring a child process."""

import json
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import reachdb

Row = dict[str, Any]

REACHDB = [sys.executable, "-c", "import sys; from reachdb.cli.main import main; sys.exit(main())"]

# The peak is the child's own high-water mark: `ru_maxrss` would start from its parent's.
_CHILD = """
import json, re, sys, reachdb
found = getattr(reachdb.connect(sys.argv[1]), sys.argv[2])(**json.load(sys.stdin))
peak = int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
if not isinstance(found, dict):
    brief = {"value": found.value, "ratio": found.ratio, "seconds": found.seconds}
    found = brief if len(found.to_arrow()) > 100_000 else found.to_dict()
print(json.dumps({**found, "peak_mb": peak}))
"""


@dataclass
class Day:
    """How much of `day_of_requests` to run."""

    nodes: int = 10**6
    kinds: str = ""
    turns: int = 5
    peer_turns: int = 3
    peer_tag_turns: int = 1
    sides: str = "index,no-index,previous"
    simulation: float = 1.0
    threads: int = 1
    seed: int = 0


@dataclass
class Bench:
    data: Path  # the real networks
    scratch: Path
    peers: dict[str, Path] = field(default_factory=dict)  # executables, by name
    day: Day = field(default_factory=Day)

    def fresh(self, name: str, **tables: Any) -> reachdb.Database:
        """A new database in the scratch folder."""
        shutil.rmtree(self.scratch / f"{name}.reachdb", ignore_errors=True)
        database = reachdb.connect(self.scratch / f"{name}.reachdb")
        database.ingest(**tables)
        return database

    def kept(self, name: str, tables: Any) -> reachdb.Database:
        """The same, unless an earlier part made it. `tables()` gives the options of its ingest."""
        path = self.scratch / f"{name}.reachdb"
        return reachdb.connect(path) if path.exists() else self.fresh(name, **tables())

    def power_law(self, nodes: int = 10**6, suffix: str = "txt") -> Path:
        """A synthetic edge list, with ten edges a node."""
        path = self.scratch / f"powerlaw-{nodes}.{suffix}"
        if not path.exists():
            script = Path(__file__).parent / "synthetic" / "powerlaw.py"
            subprocess.run([sys.executable, script, str(nodes), str(10 * nodes), path], check=True)
        return path

    def network(self, name: str) -> reachdb.Database:
        """Epinions, Twitter, Facebook or the million-node graph, under `wc`, with ten items of cpe 1."""
        files = {
            "Epinions": "snap/soc-Epinions1.txt.gz",
            "Twitter": "twitter/edges.parquet",
            "Facebook": "snap/facebook_combined.txt.gz",
        }

        def tables() -> Row:
            edges = self.data / files[name] if name in files else self.power_law()
            items = pa.table({"item": range(10)})
            return {"edges": edges, "items": items, "prob": "wc", "undirected": name == "Facebook"}

        return self.kept(name, tables)

    def rated(self, name: str) -> reachdb.Database:
        """FilmTrust or Ciao with all of its ratings: raters who are on no edge are nodes too."""
        film = name == "filmtrust"
        files = ("trust.txt", "ratings.txt") if film else ("edges.csv.gz", "ratings.csv.gz")
        edges, ratings = (self.data / name / file for file in files)
        raters = np.loadtxt(ratings, np.int64, delimiter=None if film else ",", skiprows=1 - film, usecols=0)
        nodes = pa.table({"node": np.unique(raters)})
        return self.fresh(name, edges=edges, reverse=film, nodes=nodes, ratings=ratings)


def figure(case: str, measure: str, value: float, target: str = "") -> Row:
    return {"case": case, "measure": measure, "value": float(value), "target": target}


def drop_index(database: reachdb.Database) -> None:
    shutil.rmtree(database.path / "index", ignore_errors=True)


def in_child(path: Path, method: str, **options: Any) -> Row:
    """One call in a new process: its result, with `peak_mb` and `process_seconds`."""
    started = time.perf_counter()
    command = [sys.executable, "-c", _CHILD, str(path), method]
    output = subprocess.check_output(command, input=json.dumps(options, default=str).encode())
    return {**json.loads(output), "process_seconds": time.perf_counter() - started}


def status(process: int | str = "self") -> dict[str, int]:
    """The numbers in a process's status file. Its sizes are in KiB."""
    text = Path(f"/proc/{process}/status").read_text()
    return {name: int(value) for name, value in re.findall(r"(\w+):\s+(\d+)", text)}


def peak_mb(process: int | str = "self") -> float:
    return status(process).get("VmHWM", 0) * 1024 / 1e6


def write_settings(path: Path, settings: Row) -> None:
    """The configuration file of the programs TIRM and TDEM."""
    path.write_text("".join(f"{name} : {value}\n" for name, value in settings.items()))


def numbered_arcs(database: reachdb.Database) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ids, then each arc's source, target and probability, with nodes numbered from 0 as peers want."""
    ids = np.sort(database.sql("SELECT node FROM nodes")["node"].to_numpy())
    arcs = database.sql("SELECT source, target, prob FROM edges ORDER BY source, target")
    sources, targets = (np.searchsorted(ids, arcs[end].to_numpy()) for end in ("source", "target"))
    return ids, sources, targets, arcs["prob"].to_numpy()


def write_columns(path: Path, first_line: str, *columns: np.ndarray) -> None:
    from pyarrow import csv

    with path.open("wb") as file:
        file.write(first_line.encode())
        table = pa.table({str(at): column for at, column in enumerate(columns)})
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, delimiter=" "))
