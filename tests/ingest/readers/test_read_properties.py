"""Random networks in random dialects come back whole, and damaged bytes give only a ReachError."""

import csv
import gzip
import io
import random

import pytest
from reading import read

from reachdb.base.errors import ReachError
from reachdb.ingest.readers.lists import read_list

AWKWARD = [
    *(
        "007",
        "7",
        "1.0",
        "1e5",
        "0x10",
        "-0",
        "+1",
        "1_000",
        "18446744073709551999",
        "T",
        "NA",
        "null",
        "NaN",
    ),
    *("New York", "a,b", "a;b", "a|b", "a\tb", 'say "hi"', '"', "it's", "b#x", "#tag", "%x", "back\\", "\\N"),
    *("Zoë", "Åsa", "=1+1", "{x}", "[1]", "<b>", "2024-01-02", "0,5", "source", "two\nlines", "'); DROP --"),
]
HEADERS = [("source", "target", "prob"), ("From", "To", "Probability"), ("SRC", "DST", "p")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]


def written(rows, draw, *, header):
    """The rows as the csv module writes them in a random dialect, with random clutter."""
    mark = draw.choice(",;\t| ")
    order = draw.sample(range(3), 3) if header else range(3)
    comma, index = draw.random() < 0.3, header and mark != " " and draw.random() < 0.3
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])

    def line(cells, number):
        out = io.StringIO()
        cells = [number] * index + [cells[i] for i in order]
        risky = cells[0].startswith(("#", "%")) or (mark == " " and "\t" in "".join(cells))
        csv.writer(out, delimiter=mark, quoting=csv.QUOTE_ALL if risky else quoting).writerow(cells)
        return out.getvalue().removesuffix("\r\n")

    lines = [draw.choice(["# a comment, with; marks", "Export of May", ""])] if header else []
    lines += [line(draw.choice(HEADERS), "")] if header else []
    for number, (source, target, prob) in enumerate(rows):
        spelt = draw.choice([str(prob), f"{prob:e}", f"{prob * 100:g}%"])
        lines.append(line([str(source), str(target), spelt.replace(".", "," if comma else ".")], str(number)))
        lines += [draw.choice(["", "# a note", mark * 2])] * (draw.random() < 0.1)
    ends = draw.choice([["\n"], ["\r\n"], ["\r"], ["\n", "\r\n", "\r"]])
    content = "".join(text + draw.choice(ends) for text in lines).encode(draw.choice(ENCODINGS))
    return gzip.compress(content) if draw.random() < 0.2 else content


def check_round_trip(seed):
    draw = random.Random(seed)
    header = draw.random() < 0.7
    ids = draw.choice([AWKWARD, AWKWARD, range(-5, 10**12, 10**10)])
    rows = [(*draw.sample(ids, 2), draw.randrange(1, 16) / 16) for _ in range(draw.randint(4, 25))]
    if ids is AWKWARD:
        rows.append(("ann", rows[0][0], 0.5))
    content = written(rows, draw, header=header)
    assert read(content).rows == rows, content


@pytest.mark.parametrize("batch", range(4))
def test_random_networks_come_back_whole(batch):
    for seed in range(25 * batch, 25 * batch + 25):
        check_round_trip(seed)


SAMPLES = {
    "csv": b'Title\nsource,target,tag,prob\n"a,1",b,x,0.5\n# note\nb,"c""d",y,25%\n',
    "sizes": b"% sym\n3 2\n1 2 4\n2 3 5\n",
    "dicts": b"1 2 {'weight': 0.5, 'tag': 'x'}\n2 3 {'weight': 1, 'tag': 'y'}\n",
    "mtx": b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 2 1\n",
    "gml": b'graph [ directed 1 node [ id 1 label "a&#233;" ] node [ id 2 label "b" x 1.5 ]\n'
    b"edge [ source 1 target 2 value 2 ] ]",
    "pajek": b'*Vertices 2\n1 "a" 0.1 0.2\n2 b\n*Arcs\n1 2 3\n*Edgeslist\n2 1\n*Matrix\n0 1\n0 0\n',
    "graphml": b'<?xml version="1.0"?><graphml><key id="k" for="all" attr.name="cost"><default>1</default>'
    b'</key><graph><node id="a"><data key="k">2</data></node><edge source="a" target="b"/></graph></graphml>',
    "gexf": b'<gexf><graph><attributes class="node"><attribute id="0" title="age"/></attributes><node id="a">'
    b'<attvalue for="0" value="3"/></node><edge source="a" target="b" weight="2"/></graph></gexf>',
    "jsonl": b'{"source": 1, "target": "b", "prob": 0.5}\n{"source": 2, "target": [3], "prob": 1}\n',
    "node-link": b'{"nodes": [{"id": 1, "a": [1]}, {"id": 2}], "links": [{"source": 1, "target": 2}]}',
    "gzip": gzip.compress("from\tto\nZoë\tbo\n".encode("utf-16"), mtime=0),
    "nodes": b"node;cost;since;vip\na;1,5;31.01.2024;true\nb;2;01.02.2024;false\n",
    "actions": b"node,item,tag,time\n1,a,x,31 Jan 2024 6:30 pm\n2,a,x,2024-02-01T10:00+01:00\n",
    "embeddings": b'node,vector\na,"[0.5, 1]"\nb,"[1, 2]"\n',
}
JUNK = [bytes([mark]) for mark in b"\0\xff\"'\n\r\t ,;#%*[]{}<>&\\-.09e"] + [b"9" * 30, "²٣".encode()]


def damaged(content, draw):
    content = bytearray(content)
    for _ in range(draw.choice([1, 1, 2, 5])):
        at, other = (draw.randrange(len(content) + 1) for _ in range(2))
        span = draw.choice([0, 1, 1, 4, 20, 500])
        content[at : at + span] = draw.choice(
            [b"", draw.choice(JUNK), content[other : other + 9], draw.randbytes(1)]
        )
    return bytes(content)


def refusals(kind, seeds):
    count = 0
    for seed in seeds:
        content = damaged(SAMPLES[kind], random.Random(seed))
        try:
            read(content, kind if kind in ("nodes", "actions", "embeddings") else "edges")
        except ReachError:
            count += 1
        except Exception as error:
            raise AssertionError(content) from error
    return count


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_bytes_give_only_our_errors(kind):
    assert refusals(kind, range(20)) > 0


def test_damaged_lists_give_only_our_errors(tmp_path):
    outcomes = set()
    for seed in range(300):
        (tmp_path / "list").write_bytes(damaged(SAMPLES["gzip" if seed % 2 else "csv"], random.Random(seed)))
        try:
            outcomes.add(type(read_list(tmp_path / "list")))
        except ReachError:
            outcomes.add(ReachError)
    assert outcomes == {list, ReachError}
