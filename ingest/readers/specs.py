"""What each input table holds: its roles, the names that they go by, and their allowed values."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Role:
    """A column's meaning. `synonyms` are folded names, the likeliest first."""

    name: str
    kind: Literal["id", "number", "time", "vector"]
    synonyms: tuple[str, ...] = ()
    required: bool = True
    nullable: bool = False
    least: float = -math.inf
    most: float = math.inf
    whole: bool = False


@dataclass(frozen=True)
class TableSpec:
    """An input table. A file with no header gives the `unnamed` roles, in that order."""

    name: str
    roles: tuple[Role, ...]
    keys: tuple[str, ...]
    unnamed: tuple[str, ...]
    one_of: tuple[str, ...] = ()
    keeps_others: bool = False

    def role(self, name: str) -> Role:
        return next(role for role in self.roles if role.name == name)

    def has(self, name: str) -> bool:
        return any(role.name == name for role in self.roles)

    def keys_only(self) -> "TableSpec":
        """The same table as a list of rows to remove: only the columns that name a row are read."""
        roles = tuple(role for role in self.roles if role.name in self.keys)
        unnamed = tuple(name for name in self.unnamed if name in self.keys)
        return replace(self, roles=roles, unnamed=unnamed, keeps_others=False)


def fold(name: str) -> str:
    """A column's name without case, blanks or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def _ids(words: str) -> tuple[str, ...]:
    """The names of an id column: each word alone, or as in `user_id`, `FromNodeId` and `source name`."""
    endings = ("", "id", "node", "nodeid", "user", "userid", "name")
    return tuple(word + ending for word in words.split() for ending in endings)


def _words(words: str) -> tuple[str, ...]:
    return tuple(words.split())


# The names of an edge's two ends. A whole pair outranks a lone name: `from,to,source` runs from `from`.
_ENDS = zip(_ids("source src src from sender"), _ids("target dst dest to receiver"), strict=True)
END_PAIRS = (
    *_ENDS,
    *zip(_ids("user ego influencer"), _ids("friend alter influenced"), strict=True),
    *zip(_ids("start origin"), _ids("end destination"), strict=True),
    *((f"{word}{a}", f"{word}{b}") for word in _words("node user id vertex person") for a, b in ("12", "ab")),
)
AMOUNTS = ("prob", "count", "weight")

SOURCE = Role("source", "id", _ids("source src from sender influencer"))
TARGET = Role("target", "id", _ids("target dst dest destination tgt trg to receiver recipient"))
NODE = Role("node", "id", (*_ids("node"), "id", *_ids("user vertex person member account"), "uid"))
ITEM = Role("item", "id", (*_ids("item ad product story movie film artist song track book"), "asin", "isbn"))
TAG = Role("tag", "id", (*_ids("tag topic hashtag"), "tags"))
TIME = Role("time", "time", _words("timestamp datetime date ts when createdat"))
_PER_CENT = tuple(word + unit for word in ("prob", "probability") for unit in ("pct", "percent"))
PROB = Role("prob", "number", (*_words("probability probabilities probs p"), *_PER_CENT), least=0, most=1)
COUNT = Role("count", "number", _words("counts cnt"), required=False, least=0)
WEIGHT = Role("weight", "number", _words("weights w value strength"), least=0)
LEANING = Role("leaning", "number", ("leanings",), required=False, nullable=True, least=-1, most=1)


def _optional(role: Role) -> Role:
    return replace(role, required=False)


def _amount(name: str, *synonyms: str, whole: bool = False) -> Role:
    return Role(name, "number", synonyms, required=False, nullable=True, least=0, whole=whole)


SPECS = {
    spec.name: spec
    for spec in (
        TableSpec(
            "edges",
            (SOURCE, TARGET, _optional(TAG), _optional(PROB), COUNT, _optional(WEIGHT)),
            keys=("source", "target", "tag"),
            unnamed=("source", "target"),
        ),
        TableSpec(
            "nodes",
            (NODE, LEANING, _amount("attention", whole=True), _amount("cost")),
            keys=("node",),
            unnamed=("node",),
            keeps_others=True,
        ),
        TableSpec(
            "items",
            (
                replace(ITEM, synonyms=(*ITEM.synonyms, "id")),
                _amount("cpe", "costperengagement"),
                _amount("budget"),
                LEANING,
                _amount("gamma"),
            ),
            keys=("item",),
            unnamed=("item",),
        ),
        TableSpec(
            "item_tags",
            (ITEM, TAG, replace(WEIGHT, synonyms=(*WEIGHT.synonyms, "share", "count", "prob"))),
            keys=("item", "tag"),
            unnamed=("item", "tag", "weight"),
        ),
        TableSpec(
            "clicks",
            (NODE, _optional(ITEM), _optional(TAG), replace(PROB, synonyms=(*PROB.synonyms, "ctr", "ctp"))),
            keys=("node", "item", "tag"),
            unnamed=("node", "item", "prob"),
            one_of=("item", "tag"),
        ),
        TableSpec(
            "actions",
            (NODE, ITEM, _optional(TAG), TIME),
            keys=("node", "item", "tag"),
            unnamed=("node", "item", "tag", "time"),
        ),
        TableSpec(
            "ratings",
            (NODE, ITEM, Role("rating", "number", _words("ratings ratingvalue score stars value"))),
            keys=("node", "item"),
            unnamed=("node", "item", "rating"),
        ),
        TableSpec(
            "opinions",
            (NODE, ITEM, Role("opinion", "number", _words("opinions value"), least=-1, most=1, whole=True)),
            keys=("node", "item"),
            unnamed=("node", "item", "opinion"),
        ),
        TableSpec(
            "embeddings",
            (_optional(NODE), _optional(ITEM), Role("vector", "vector", _words("embedding embeddings vec"))),
            keys=("node", "item"),
            unnamed=("node", "vector"),
            one_of=("node", "item"),
        ),
    )
}
