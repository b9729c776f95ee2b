"""The independent cascade model, fitted by expectation-maximisation with shrinkage.

A row's probability is 1 - exp(-rate): each chance sends a Poisson number of nudges, and one is enough. An
adoption had at least one, from a parent or from the background of people who adopt of their own accord. The
E step *credits* each parent with its expected nudges. The M step of plain maximum likelihood (as in Saito,
Nakano and Kimura, 2008) would then make each rate its credit over its chances, but most rows have too few
chances for that. So a rate is built up as a product of factors, from the general to the particular:

    tag, overlap, appetite, source, target, link, the target under the tag, the link under the tag

Each factor compares its group's credit with what the factors before it expect, under a gamma prior of mean 1.
Without evidence it is 1, and with plenty the last one makes the rate that of maximum likelihood. `overlap`
classes a link by whether its target was active before, while or after its source was, and `appetite` by how
much its target adopts unprompted.
"""

from math import expm1
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.learn.probabilities.data import Links, Log, Table, in_blocks, starts_from
from reachdb.learn.probabilities.evidence import Evidence

_ERAS, _OVERLAPS, _CLASS_VARIANCE = 256, 12, 0.2


class Variances(NamedTuple):
    """Of each factor's prior. The less it is, the stronger the shrinkage; at 0 the factor stays 1."""

    source: float = 0.4
    target: float = 0.4
    link: float = 1.0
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
        self._classes = _overlaps(links, log), _appetites(links, log, evidence.parents)
        rates = np.full(len(evidence.rows.tags), constant_rate(evidence), np.float32)
        self._state = State(rates, np.empty_like(rates), np.empty(len(links.sources)))

    def credit_parents(self) -> None:
        """The E step."""
        totals = np.zeros(len(self.log.topics))
        arguments = (self.links, self.evidence, self._state, totals, self.background)
        in_blocks(lambda *block: _credit(*arguments, *block), self.links.starts, self.threads)

    def update_rates(self, variances: Variances) -> None:
        """The M step. Three factors cut across targets; the rest are worked out a target at a time."""
        credits, exposures = self._state.link_credits, self.evidence.exposures
        priors = np.full(len(credits), (credits.sum() + 0.5) / (exposures.sum() + 1))
        classes = [(groups, _CLASS_VARIANCE) for groups in self._classes]
        for groups, variance in *classes, (self.links.sources, variances.source):
            sums = np.zeros((2, int(groups.max(initial=0)) + 1))
            _scale_by_group(groups, credits, exposures, variance, sums, priors)

        def block(start: int, stop: int) -> None:
            sums = np.zeros((2, self.log.tag_count))
            _update(self.links, self.evidence, self._state, priors, variances, sums, start, stop)

        in_blocks(block, self.links.starts, self.threads)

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


def _overlaps(links: Links, log: Log) -> Array:
    """How much later than its source each link's target was active, in halves of a standard deviation."""
    sample = np.sort(log.times[:: 1 + len(log.times) // (64 * _ERAS)])
    marks = sample[:: 1 + len(sample) // _ERAS]
    eras, owners = marks.searchsorted(log.times) / (len(marks) + 1), log.owners()
    sizes = np.diff(log.starts) + 0.5  # half an entry, spread over all of time, stands in for an empty log
    means = (np.bincount(owners, eras, links.nodes) + 0.5 / 2) / sizes
    variances = (np.bincount(owners, eras**2, links.nodes) + 0.5 / 3) / sizes - means**2
    degrees = np.diff(links.starts)
    gaps = np.repeat(means, degrees) - means[links.sources]
    gaps /= np.sqrt(np.repeat(variances, degrees) + variances[links.sources])
    return np.clip(2 * gaps + _OVERLAPS / 2, 0, _OVERLAPS - 1).astype(np.int32)


def _appetites(links: Links, log: Log, parents: Array) -> Array:
    """How many topics each link's target initiated, in classes that grow by about a half."""
    initiated = np.diff(starts_from(parents == 0)[log.starts])
    return np.repeat((1.5 * np.log2(1 + initiated)).astype(np.int32), np.diff(links.starts))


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


@kernel
def _scale_by_group(
    groups: Array, credits: Array, exposures: Array, variance: float, sums: Array, priors: Array
) -> None:
    """Multiply each link's prior rate by its group's factor. `sums` is two rows of zeros."""
    credited, expected = sums[0], sums[1]
    for link in range(len(groups)):
        credited[groups[link]] += credits[link]
        expected[groups[link]] += exposures[link] * priors[link]
    for link in range(len(groups)):
        priors[link] *= _factor(credited[groups[link]], expected[groups[link]], variance)


@kernel
def _update(
    links: Links,
    evidence: Evidence,
    state: State,
    priors: Array,
    variances: Variances,
    sums: Array,
    start: int,
    stop: int,
) -> None:
    """`sums` is two rows of zeros by tag, and is left so."""
    rows, tag_credited, tag_expected = evidence.rows, sums[0], sums[1]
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
                tag = rows.tags[row]
                state.rates[row] = rate * evidence.tag_factors[tag]
                tag_credited[tag] += state.credits[row]
                tag_expected[tag] += rows.chances[row] * state.rates[row]
        for row in range(rows.starts[first], rows.starts[end]):
            tag = rows.tags[row]
            rate = state.rates[row] * _factor(tag_credited[tag], tag_expected[tag], variances.target_tag)
            state.rates[row] = rate * _factor(
                state.credits[row], rows.chances[row] * rate, variances.link_tag
            )
        for row in range(rows.starts[first], rows.starts[end]):
            tag_credited[rows.tags[row]] = tag_expected[rows.tags[row]] = 0
