"""Write a synthetic tagged network with people's attributes and items: society.py NODES FOLDER

People live in 200 cities of 10 regions. Each has about ten influences, four in five from their own city,
drawn by a power law of fame. An arc carries one to three of 100 tags, half of them its source's own
interest. There are 20 ads with a price, a budget and a topic mix, and 9 stories with a leaning. The same
arguments always give the same files.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

CITIES, TAGS, ADS, STORIES = 200, 100, 20, 9


def society(count: int) -> dict[str, pa.Table]:
    rng = np.random.default_rng(2)
    size, ids = count // CITIES, rng.permutation(count)
    city = np.minimum(np.arange(count) // size, CITIES - 1)

    target = (count * rng.random(10 * count) ** 1.5).astype(np.int64)
    target = rng.permutation(count)[target]
    local = rng.random(len(target)) < 0.8
    home = np.where(local, city[target], (CITIES * rng.random(len(target)) ** 2).astype(np.int64))
    source = home * size + (size * rng.random(len(target)) ** np.where(local, 2.5, 5)).astype(np.int64)
    arcs = np.unique((source * count + target)[source != target])
    source, target = arcs // count, arcs % count
    degree = np.bincount(target, minlength=count)

    popularity = 1 / np.arange(1, TAGS + 1) ** 0.7
    popularity /= popularity.sum()
    interest = rng.choice(TAGS, count, p=popularity)
    arc = np.repeat(np.arange(len(arcs)), rng.choice([1, 2, 3], len(arcs), p=[0.6, 0.3, 0.1]))
    tag = np.where(
        rng.random(len(arc)) < 0.5, interest[source[arc]], rng.choice(TAGS, len(arc), p=popularity)
    )
    pairs = np.unique(arc * TAGS + tag)
    arc, tag = pairs // TAGS, pairs % TAGS
    prob = np.minimum(rng.exponential(0.75, len(arc)) / degree[target[arc]], 0.9)

    names = pa.array([f"tag{number:02}" for number in range(TAGS)])
    ads = [f"ad{number:02}" for number in range(ADS)]
    stories = [f"story{number}" for number in range(STORIES)]
    mixes = np.concatenate([rng.choice(TAGS, 4, replace=False, p=popularity) for _ in ads])
    return {
        "edges": pa.table(
            {"source": ids[source[arc]], "target": ids[target[arc]], "tag": names.take(tag), "prob": prob}
        ),
        "nodes": pa.table(
            {
                "node": ids,
                "city": city,
                "region": city // 20,
                "age": np.clip(rng.normal(25 + city % 30, 12), 13, 90).astype(np.int64),
                "spend": rng.lognormal(3, 1.2, count).round(2),
                "cost": (
                    1 + np.bincount(source, minlength=count) ** 0.7 * rng.lognormal(0, 0.5, count)
                ).round(2),
                "leaning": np.clip(rng.normal(np.sin(city) / 2, 0.3), -1, 1).round(3),
            }
        ),
        "items": pa.table(
            {
                "item": ads + stories,
                "cpe": [*rng.uniform(0.5, 2, ADS).round(2), *[None] * STORIES],
                "budget": [*(rng.uniform(1, 4, ADS) * count // 2000), *[None] * STORIES],
                "leaning": [*[None] * ADS, *np.linspace(-1, 1, STORIES)],
            }
        ),
        "item_tags": pa.table(
            {
                "item": np.repeat(ads, 4),
                "tag": names.take(mixes),
                "weight": rng.dirichlet([1] * 4, ADS).ravel(),
            }
        ),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    folder = Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in society(int(sys.argv[1])).items():
        pq.write_table(table, folder / f"{name}.parquet")
