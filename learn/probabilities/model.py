"""The independent cascade model, fitted by expectation-maximisation with shrinkage.

A row's probability is 1 - exp(-rate): each chance sends a Poisson number of nudges, and one is enough. An
adoption had at least one, from a parent or from the background of people who adopt of their own accord. The
E step *credits* each parent with its expected nudges. The M step of plain maximum likelihood (as in Saito,
Nakano and Kimura, 2008) would then make each rate its credit over its chances, but most rows have too few
chances for that. So a rate is built up as a product of factors, from the general to the particular:

    of the link:  overlap, appetite, source, target, the link itself
    of the row:   tag, the source's taste, the target's taste, source and tag, target and tag, the row itself

Each factor compares its group's credit with what the factors before it expect, under a gamma prior of mean 1.
Without evidence it is 1, and with plenty the last one makes the rate that of maximum likelihood. Overlap,
appetite and taste are explained in `classes.py`.
"""

from collections.abc import Sequence
from math import expm1
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.learn.probabilities.classes import appetites, kinds_of_rows, overlaps
from reachdb.learn.probabilities.data import Links, Log, Table, in_blocks
from reachdb.learn.probabilities.evidence import Evidence, Rows

_CLASS_VARIANCE = 0.2
_CREDITED, _EXPECTED = 0, 1  # the columns of a group's sums


class Variances(NamedTuple):
    """Of each factor's prior. The less it is, the stronger the shrinkage; at 0 the factor stays 1."""

    source: float = 0.4
    target: float = 0.4
    link: float = 1.0
    source_tag: float = 0.4
    target_tag: float = 0.4
    link_tag: float = 0.4


class State(NamedTuple):
    rates: Array  # float32, by row
    credits: Array  # float32, by row
    link_credits: Array  # float64


class Model:
    def __init__(self, links: Links, log: Log, evidence: Evidence, threads: int) -> None:
        self.links, self.log, self.evidence, self.threads = links, log, evidence, threads
        self.background = _background(log, evidence.parents)
        self._classes = overlaps(links, log), appetites(links, log, evidence.parents)
        self._kinds = kinds_of_rows(links, log, evidence, threads) if log.tag_count > 1 else None
        rates = np.full(len(evidence.rows.tags), constant_rate(evidence), np.float32)
        self._state = State(rates, np.empty_like(rates), np.empty(len(links.sources)))

    def credit_parents(self) -> None:
        """The E step."""
        totals = np.zeros(len(self.log.topics))
        arguments = (self.links, self.evidence, self._state, totals, self.background)
        in_blocks(lambda *block: _credit(*arguments, *block), self.links.starts, self.threads)

    def update_rates(self, variances: Variances) -> None:
        """The M step. Groups that cut across targets take a pass of their own."""
        links, evidence, state = self.links, self.evidence, self._state
        credits, exposures = state.link_credits, evidence.exposures
        priors = np.full(len(credits), (credits.sum() + 0.5) / (exposures.sum() + 1))
        _scale(self._classes, links.sources, variances.source, credits, exposures, priors)
        in_blocks(
            lambda *block: _rate_links(links, evidence, state, priors, variances, *block),
            links.starts,
            self.threads,
        )
        if self._kinds is None:
            return
        kinds, chances = self._kinds, evidence.rows.chances
        tastes = kinds.source_tastes, kinds.target_tastes
        _scale(tastes, kinds.source_tags, variances.source_tag, state.credits, chances, state.rates)

        def block(start: int, stop: int) -> None:
            _rate_rows(links, evidence.rows, state, variances, np.zeros((self.log.tag_count, 2)), start, stop)

        in_blocks(block, links.starts, self.threads)

    def table(self) -> Table:
        probs = np.negative(self._state.rates)
        np.negative(np.expm1(probs, out=probs), out=probs)
        return Table(self.evidence.rows.starts, self.evidence.rows.tags, probs)


def constant_rate(evidence: Evidence) -> float:
    """The likeliest single rate for every link, by the same two steps."""
    adoptions = np.bincount(evidence.parents)[1:]
    parents, chances = np.arange(1, len(adoptions) + 1), evidence.exposures.sum() + 1
    rate = (adoptions.sum() + 0.5) / chances
    for _ in range(30):
        rate = (adoptions @ (parents * rate / -np.expm1(-parents * rate)) + 0.5) / chances
    return float(rate)


def _background(log: Log, parents: Array) -> float:
    """The rate at which someone who has seen a topic would have gone on to adopt it anyway.

    It is measured on the initiators. Those who opened their topic cannot have come after anyone, and of the
    others, half would come after a given moment of the cascade.
    """
    openings = np.full(log.topic_count, np.inf)
    np.minimum.at(openings, log.topics, log.times)
    unprompted = np.count_nonzero((parents == 0) & (log.times > openings[log.topics]))
    pairs = int(np.count_nonzero(np.diff(log.starts))) * int(np.isfinite(openings).sum())
    return float(unprompted / 2 / max(pairs, 1))


@inline
def _factor(credit: float, expected: float, variance: float) -> float:
    return (1 + variance * credit) / (1 + variance * expected)


@kernel
def _credit(
    links: Links, evidence: Evidence, state: State, totals: Array, background: float, start: int, stop: int
) -> None:
    """`totals` is zeros, and sums the rates of each adoption's parents."""
    rows, follows = evidence.rows, evidence.follows
    for row in range(rows.starts[links.starts[start]], rows.starts[links.starts[stop]]):
        state.credits[row] = 0
    for follow in range(follows.starts[start], follows.starts[stop]):
        totals[follows.entries[follow]] += state.rates[follows.rows[follow]]
    for follow in range(follows.starts[start], follows.starts[stop]):
        row = follows.rows[follow]
        state.credits[row] += state.rates[row] / -expm1(-totals[follows.entries[follow]] - background)
    for link in range(links.starts[start], links.starts[stop]):
        state.link_credits[link] = 0
        for row in range(rows.starts[link], rows.starts[link + 1]):
            state.link_credits[link] += state.credits[row]


def _scale(
    classes: Sequence[Array], groups: Array, variance: float, credits: Array, chances: Array, rates: Array
) -> None:
    """Multiply each rate by the factor of each of its classes, and then by that of its group."""
    for each, spread in *((each, _CLASS_VARIANCE) for each in classes), (groups, variance):
        size = int(each.max(initial=0)) + 1
        _scale_by_group(
            each, credits, chances, spread, np.zeros((size, 2)), np.empty(size, np.float32), rates
        )


@kernel
def _scale_by_group(
    groups: Array, credits: Array, chances: Array, variance: float, sums: Array, factors: Array, rates: Array
) -> None:
    """`sums` is two zeros for each group, and `factors` has room for one."""
    for at in range(len(groups)):
        sums[groups[at], _CREDITED] += credits[at]
        sums[groups[at], _EXPECTED] += chances[at] * rates[at]
    for group in range(len(sums)):
        factors[group] = _factor(sums[group, _CREDITED], sums[group, _EXPECTED], variance)
    for at in range(len(groups)):
        rates[at] *= factors[groups[at]]


@kernel
def _rate_links(
    links: Links, evidence: Evidence, state: State, priors: Array, variances: Variances, start: int, stop: int
) -> None:
    """Start each row's rate from its link's prior, with the factors of the target, the link and the tag."""
    rows = evidence.rows
    for target in range(start, stop):
        first, end = links.starts[target], links.starts[target + 1]
        credited = expected = 0.0
        for link in range(first, end):
            credited += state.link_credits[link]
            expected += evidence.exposures[link] * priors[link]
        target_factor = _factor(credited, expected, variances.target)
        for link in range(first, end):
            rate = priors[link] * target_factor
            rate *= _factor(state.link_credits[link], evidence.exposures[link] * rate, variances.link)
            for row in range(rows.starts[link], rows.starts[link + 1]):
                state.rates[row] = rate * evidence.tag_factors[rows.tags[row]]


@kernel
def _rate_rows(
    links: Links, rows: Rows, state: State, variances: Variances, sums: Array, start: int, stop: int
) -> None:
    """Apply the last two factors. `sums` is two zeros for each tag, and is left so."""
    for target in range(start, stop):
        first, end = rows.starts[links.starts[target]], rows.starts[links.starts[target + 1]]
        for row in range(first, end):
            sums[rows.tags[row], _CREDITED] += state.credits[row]
            sums[rows.tags[row], _EXPECTED] += rows.chances[row] * state.rates[row]
        for row in range(first, end):
            tag = rows.tags[row]
            rate = state.rates[row] * _factor(
                sums[tag, _CREDITED], sums[tag, _EXPECTED], variances.target_tag
            )
            rate *= _factor(state.credits[row], rows.chances[row] * rate, variances.link_tag)
            state.rates[row] = rate
        for row in range(first, end):
            sums[rows.tags[row], _CREDITED] = sums[rows.tags[row], _EXPECTED] = 0
