"""What a budget can buy, if gains simply add up and elements can be split."""

import numpy as np

from reachdb.base.arrays import Array

_FREE = 1e-30  # stands for a cost of 0


def most_bought(
    gains: Array, cost: Array, money: float, rank: int, outside: float, outside_rate: float
) -> float:
    """A bound on what `rank` elements gain. The last two bound the gain and rate of any unlisted one."""
    cost = np.maximum(cost, _FREE)
    surplus = np.maximum(gains - outside_rate * cost, 0)
    order = np.argsort(-surplus / cost)
    bought = np.clip((money - cost[order].cumsum()) / cost[order] + 1, 0, 1)
    top = np.maximum(np.sort(gains)[::-1][:rank], outside)
    by_rank = top.sum() + (rank - len(top)) * outside
    return float(min((surplus[order] * bought).sum() + outside_rate * money, by_rank))


def lost_for(sums: Array, held: Array, paid: Array, unspent: float) -> Array:
    """The gains that are given up to free each of these sums, from the poorest for their cost on."""
    order = np.argsort(held / np.maximum(paid, _FREE), kind="stable")
    return np.interp(sums, unspent + np.append(0, paid[order].cumsum()), np.append(0, held[order].cumsum()))


def most_exchanged(gains: Array, cost: Array, held: Array, paid: Array, money: float, rank: int) -> float:
    """About the most that new elements could add, in the place of those held or beside them."""
    order = np.argsort(-gains / np.maximum(cost, _FREE), kind="stable")
    by_money = gains[order].cumsum() - lost_for(cost[order].cumsum(), held, paid, money - paid.sum())
    weakest = np.append(np.zeros(min(rank - len(held), len(gains))), np.sort(held))[: len(gains)]
    by_rank = np.maximum(np.sort(gains)[::-1][: len(weakest)] - weakest, 0).sum()
    within = np.searchsorted(cost[order].cumsum(), money) + 1
    return float(min(by_money[:within].max(initial=0), by_rank))
