"""reachdb: an embedded influence database.

    with reachdb.connect("music.reachdb") as db:
        db.ingest(edges="edges.csv")
        print(db.seeds(k=10).seeds)

The names in `__all__` are the public API. Every submodule is private. Start with `_database.py`.
"""

from reachdb._answer import Answer
from reachdb._database import Database, connect
from reachdb.base.errors import DamageError, FormatError, InputError, LimitError, ReachError, ReachWarning
from reachdb.query.engine.request import Matroid

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "DamageError",
    "Database",
    "FormatError",
    "InputError",
    "LimitError",
    "Matroid",
    "ReachError",
    "ReachWarning",
    "connect",
]
