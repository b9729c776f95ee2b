"""Tables of what the sides answered: their times, and their answers' worth."""

import math
from collections.abc import Iterable, Iterator
from statistics import geometric_mean, mean, median

from common import Bench, Row
from measuring.forward import Network, standard_error
from measuring.sides import SIDES, Asked, Source, chooses_tags


def by_kind(asked: list[Asked]) -> dict[str, list[Asked]]:
    return {
        kind: [each for each in asked if each.kind == kind] for kind in dict.fromkeys(a.kind for a in asked)
    }


def _with(asked: list[Asked], *sides: str) -> list[Asked]:
    return [each for each in asked if each.answers.keys() >= set(sides)]


def _median(values: Iterable[float]) -> float:
    return float(median(list(values) or [math.nan]))


def median_ms(asked: list[Asked], side: str) -> float:
    return _median(1000 * each.answers[side]["cpu_seconds"] for each in _with(asked, side))


def times(source: Source, asked: list[Asked]) -> Iterator[Row]:
    sides, kinds = [side for side in SIDES if _with(asked, side)], by_kind(asked)
    pairs = [pair for pair in zip(SIDES[2:], SIDES[:2], strict=True) if set(pair) <= set(sides)]
    medians = {f"{side}, ms": {kind: median_ms(own, side) for kind, own in kinds.items()} for side in sides}
    ratios: dict[str, dict[str, float]] = {f"{old} / {new}": {} for old, new in pairs}
    for kind, own in kinds.items():
        for old, new in pairs:
            both = _with(own, old, new)
            ratios[f"{old} / {new}"][kind] = median_ms(both, old) / median_ms(both, new)
        row = {source.name: kind} | {name: column[kind] for name, column in (medians | ratios).items()}
        if "index" in sides:
            answers = [each.answers["index"] for each in _with(own, "index")]
            row["index: longest, ms"] = max(
                (1000 * each["cpu_seconds"] for each in answers), default=math.nan
            )
            if both := _with(own, "index", "no-index"):
                gains = [median_ms([each], "no-index") / median_ms([each], "index") for each in both]
                row["times faster than none"] = median(gains)
                row["faster in"] = f"{sum(gain > 1 for gain in gains)} of {len(gains)}"
            row["read, MB"] = _median(each["io"]["bytes_read"] / 1e6 for each in answers)
            row["partitions built"] = sum(each["io"]["partitions_built"] for each in answers)
        yield row
    tagged = [kind for kind, own in kinds.items() if chooses_tags(own[0].request)]
    groups = {"all": kinds, "`tags` and `campaign`": tagged, "the others": kinds.keys() - tagged}
    for group, members in groups.items():
        for label, ms, ratio in (
            ("median", median, median),
            ("geometric mean", *[geometric_mean] * 2),
            ("worst", max, min),
        ):
            if members:
                yield (
                    {"kinds": f"{group} ({len(members)})", "figure": label}
                    | {name: ms(column[kind] for kind in members) for name, column in medians.items()}
                    | {name: ratio(column[kind] for kind in members) for name, column in ratios.items()}
                )


def _width(answer: Row) -> float:
    return answer["high"] - answer["low"]


def half_width(answer: Row) -> float:
    return 50 * _width(answer) / answer["value"] if answer["value"] else math.nan


def _choice(answer: Row) -> Row:
    return {
        name: value
        for name, value in answer.items()
        if name not in ("seconds", "io", "cpu_seconds", "peak_mb")
    }


def quality(bench: Bench, source: Source, network: Network, asked: list[Asked]) -> Iterator[Row]:
    """An interval is *missed* if the simulation is more than four of its standard errors outside it."""
    sides = ["index", *["previous"] * bool(_with(asked, "previous"))]
    for kind, own in by_kind(_with(asked, *sides)).items():
        ours, misses, shares, errors = [each.answers["index"] for each in own], 0, [], []
        for each, answer in zip(own, ours, strict=True):
            found, *rivals = network.simulate(
                each.request, [each.answers[side] for side in sides], bench.day.simulation
            )
            slack = 4 * standard_error(found.resampled) + 1e-6 * found.value
            misses += not answer["low"] - slack <= found.value <= answer["high"] + slack
            shares += [100 * found.worth / rival.worth for rival in rivals]
            errors += [100 * standard_error(found.resampled / rival.resampled) for rival in rivals]
        row = {
            source.name: kind,
            "answers": len(own),
            "value": _median(answer["value"] for answer in ours),
            "interval, ± %": _median(map(half_width, ours)),
            "intervals missed": misses,
            "ratio": _median(answer["ratio"] for answer in ours if answer["ratio"] is not None),
        }
        if unindexed := _with(own, "no-index"):
            same = (_choice(each.answers["index"]) == _choice(each.answers["no-index"]) for each in unindexed)
            row["same with --no-index"] = all(same)
        if shares:
            row["worth, % of previous"], row["standard error"] = (
                mean(shares),
                math.hypot(*errors) / len(errors),
            )
            row["least, %"] = min(shares)
            widths = [[_width(each.answers[side]) for side in sides] for each in own]
            row["width / previous"] = _median(new / old for new, old in widths if old)
        yield row
