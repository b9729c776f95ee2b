"""Synthetic logs from known probabilities, and a scorer of held-out logs. Neither uses any of reachdb."""

import random
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

TAGS = ("folk", "jazz", "rock")


def true_probabilities(nodes, seed, tags=TAGS):
    """{(source, target, tag): p}. Sources differ in sway and favour one tag, and every row is its own."""
    rng, truth = random.Random(seed), {}
    for source in range(nodes):
        sway, favourite = rng.betavariate(1.2, 7), rng.choice(tags)
        for target in set(rng.sample(range(nodes), rng.randint(2, 9))) - {source}:
            for tag in tags:
                truth[source, target, tag] = min(0.9, sway * rng.uniform(0, 1.4) * (1 + (tag == favourite)))
    return truth


def links_of(truth):
    return pd.DataFrame(sorted({key[:2] for key in truth}), columns=["source", "target"])


def synthetic_log(truth, items, seed, spontaneous=0.01):
    """Independent cascades with random delays. Anyone may also adopt unprompted, at a random time."""
    rng, rows, outgoing = random.Random(seed), [], defaultdict(list)
    for (source, target, tag), prob in truth.items():
        outgoing[source, tag].append((target, prob))
    nodes, tags = 1 + max(max(key[:2]) for key in truth), sorted({key[2] for key in truth})
    for item in range(items):
        tag, adopted = rng.choice(tags), set()
        due = [(0.0, rng.randrange(nodes))]
        due += [(rng.uniform(0, 10), node) for node in range(nodes) if rng.random() < spontaneous]
        while due:
            time, node = due.pop(due.index(min(due)))
            if node not in adopted:
                adopted.add(node)
                rows.append((node, item, tag, 3 * item + time))
                due += [(time + rng.expovariate(1), v) for v, p in outgoing[node, tag] if rng.random() < p]
    return pd.DataFrame(rows, columns=["node", "item", "tag", "time"])


def held_out_cases(edges, links, log, window=np.inf):
    """A row for each (node, item) where an influence came first, with its `prediction` and if it `adopted`.

    `edges` has the probabilities, and a missing row counts as 0.
    """
    tag = ["tag"] if "tag" in log else []
    seen = links.merge(log.rename(columns={"node": "source"}))
    seen = seen.merge(log.rename(columns={"node": "target", "time": "own_time"}), how="left")
    seen = seen[~(seen.own_time <= seen.time)].merge(edges[["source", "target", *tag, "prob"]], how="left")
    seen = seen.assign(miss=1 - seen.prob.fillna(0), adopted=seen.own_time - seen.time <= window)
    cases = seen.groupby(["target", "item", *tag]).agg({"miss": "prod", "adopted": "any"})
    return cases.assign(prediction=1 - cases.miss).reset_index()


def scores(cases):
    """AUC, predicted adoptions and actual adoptions."""
    adoptions, refusals = cases.prediction[cases.adopted], cases.prediction[~cases.adopted]
    auc = mannwhitneyu(adoptions, refusals).statistic / len(adoptions) / len(refusals)
    return auc, cases.prediction.sum(), len(adoptions)


def real_log(folder, *, tagged):
    """The links and the first adoptions of a published data set."""
    friends = folder / "user_friends.dat"
    links = pd.read_csv(friends, sep="\t") if friends.exists() else pd.read_csv(folder / "edges.csv.gz")
    log = pd.read_csv(folder / "actions.csv.gz", keep_default_na=False)
    if not pd.api.types.is_numeric_dtype(log.time):
        log["time"] = pd.to_datetime(log.time).astype("datetime64[s]").astype("int64")
    log = log.groupby(["node", "item", *["tag"] * tagged], as_index=False).time.min()
    return links.set_axis(["source", "target"], axis=1), log


def five_folds(fit, links, log, tested=range(5)):
    """The mean `scores` of `fit(four folds of the items)` on the fifth, which is each of `tested`.

    Only users who are in the log make cases: the others are refusals that are too easy to predict.
    """
    folds = np.random.default_rng(0).integers(5, size=log.item.max() + 1)[log.item]
    links = links[links.target.isin(log.node)]
    results = [scores(held_out_cases(fit(log[folds != at]), links, log[folds == at])) for at in tested]
    return np.mean(results, axis=0).tolist()
