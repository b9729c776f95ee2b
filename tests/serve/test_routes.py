"""The JSON routes: the library's answers, clear refusals, and who may ask."""

import io
import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jsonschema
import openpyxl
import pyarrow as pa
import pytest
from command_line import PROGRAM, run, steady
from serving import Client, reply, serving

import reachdb
from reachdb.query.catalog import QUERIES
from reachdb.serve.guard import token_for

pytest_plugins = ["demo_fixtures", "store_fixtures"]

MIXED = [
    {"query": "seeds", "k": 3, "where": "age < 30"},
    {"query": "seeds", "k": 4, "quota": {"city": 1}, "tags": ["jazz"]},
    {"query": "spread", "seeds": [1, 2, 3], "tags": ["jazz", "folk"]},
    {"query": "rounds", "k": 2, "rounds": 2},
    {"query": "revenue", "k": 3, "epsilon": 0.1},
    {"query": "block", "sources": [1, 2], "max_nodes": 2, "tags": ["jazz"], "epsilon": 0.1},
    {"query": "evaluate", "answer": {"query": "seeds", "seeds": [1, 2]}, "runs": 200},
]
FOLLOW_UPS = [
    {"query": "seeds", "reach": "10%", "cheapest": True, "epsilon": 0.1},
    {"query": "seeds", "reach": 50, "why": True, "show": ["city"], "epsilon": 0.1},
    {"query": "seeds", "k": 2, "fair": "region", "epsilon": 0.1},
    {"query": "block", "sources": [1, 2], "max_nodes": 1, "model": "ic", "epsilon": 0.1},
]


@pytest.fixture(scope="module")
def client(demo_db):
    with serving(demo_db) as client:
        yield client


def test_answers_are_the_librarys_and_fit_the_description(client, demo_db):
    described = client.get("/openapi.json").json()

    def check(name, value):
        jsonschema.validate(value, {**described, "$ref": f"#/components/schemas/{name}"})

    for request in (*MIXED, *FOLLOW_UPS):
        answer = client.post(request).json()
        assert steady(answer) == steady(demo_db.run(request).to_dict())
        check("Request", request)
        check("Answer", answer)
    info = client.get("/info").json()
    assert info == demo_db.info()
    check("Info", info)
    for wrong in ({"k": 0}, {"k": "many"}, {"kk": 1}, {"k": 1, "model": "x"}, {"query": "rounds", "k": 1}):
        client.post({"query": "seeds", **wrong}).error(400)
        with pytest.raises(jsonschema.ValidationError):
            check("Request", {"query": "seeds", **wrong})


def test_every_option_is_described(client):
    described = client.get("/openapi.json").json()
    for name, query in QUERIES.items():
        assert set(described["components"]["schemas"][name]["properties"]) == {"query", *query.options} - {
            "matroid"
        }
    assert {"/query", "/info"} < set(described["paths"])


def test_reports(client):
    assert b"<h1>Which 2 people" in client.post({"query": "seeds", "k": 2}, "/report.html").body
    book = openpyxl.load_workbook(io.BytesIO(client.post({"query": "seeds", "k": 2}, "/report.xlsx").body))
    assert book["The people"].max_row == 3


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not valid JSON"),
        (b"\xff{", "not valid JSON"),
        pytest.param(b"[" * 10**5, "not valid JSON", id="deep"),
        ([1], "is an object"),
        ({"k": 3}, "is an object"),
        ({"query": "seed"}, "Did you mean 'seeds'"),
        ({"query": "seeds", "k": -1}, "-k must be"),
        ({"query": "seeds", "k": 1, "threads": "x"}, "--threads must be"),
        ({"query": "seeds", "k": 1, "memory": "5GB"}, "at most 4 GB"),
        ({"query": "seeds", "k": 1, "memory": "1KB"}, "memory"),
        ({"query": "spread", "seeds": ["\ud800"]}, "Unknown node"),
    ],
)
def test_a_bad_request_gets_400_and_its_cause(body, cause, client):
    assert cause in client.post(body).error(400)


def test_no_request_names_a_file_or_changes_a_table(client, demo_db, tmp_path):
    ids, saved = tmp_path / "ids.csv", tmp_path / "answer.json"
    ids.write_text("1\n")
    demo_db.spread(seeds=[1]).save(saved)
    before = (demo_db.path / "manifest.json").read_bytes()
    for request in (
        {"query": "spread", "seeds": f"@{ids}"},
        {"query": "evaluate", "answer": str(saved)},
        {"query": "seeds", "k": 1, "output": str(tmp_path / "new.csv")},
        {"query": "seeds", "k": 1, "where": f"node IN (FROM read_csv('{ids}'))"},
        {"query": "seeds", "k": 1, "where": "true; DROP VIEW nodes"},
        {"query": "ingest", "edges": str(ids)},
        {"query": "vacuum"},
    ):
        client.post(request).error(400)
    assert "no such route" in client.get("/page/../app.py").error(404)
    assert "does not take GET" in client.get("/query").error(405)
    assert (demo_db.path / "manifest.json").read_bytes() == before and len(list(tmp_path.iterdir())) == 2


def test_no_option_reads_a_file(client, demo_db, tmp_path):
    """The refusal is the same whether the file is there or not, though its ids would make a good request."""
    path = tmp_path / "answer.csv"
    readers = (f"'{path}'", f"read_csv('{path}')", f"read_text('{path}')", f"glob('{path}')")
    conditions = [f"EXISTS (FROM {reader})" for reader in readers]
    needs = {"k": 1, "r": 1, "rounds": 1, "seeds": [1], "sources": [1], "max_nodes": 1, "item": "vinyl"}
    requests = {}
    for query in QUERIES.values():
        base = {
            name: needs[name] for name in query.options if name in (*query.required, "k") and name in needs
        }
        base |= {"query": query.name} | ({"max_nodes": 1} if "max_nodes" in query.options else {})
        for option in query.offered():
            values = conditions if option.kind.metavar == "SQL" else []
            if option.kind.form in ("list", "json"):
                values = [f"@{path}", [f"@{path}"], str(path)]
            requests.setdefault(option.name, [{**base, option.name: value} for value in values])
    assert all(requests[name] for name in ("seeds", "include", "tags", "candidates_where", "answer"))

    def refusals():
        return [client.post(request).error(400) for each in requests.values() for request in each]

    without = refusals()
    demo_db.seeds(k=2).save(path)
    assert refusals() == without
    for condition in conditions:
        assert "own tables" in client.post({"where": condition}, "/page/audience").error(400)


def test_a_fault_of_ours_is_500_and_the_server_goes_on(client, demo_db, monkeypatch, caplog):
    monkeypatch.setattr(demo_db, "run", lambda request: 1 / 0)
    assert "ZeroDivisionError" in client.post(MIXED[0]).error(500) and "Traceback" in caplog.text
    monkeypatch.undo()
    assert client.post(MIXED[0]).status == 200


def test_host_and_origin(client):
    port = client.url.rpartition(":")[2]
    for host in (f"localhost:{port}", "LOCALHOST:9", "[::1]:9", "127.0.0.1"):
        assert client.get("/info", Host=host, Origin=f"http://{host}").status == 200
    for host in (
        "other.example",
        f"localhost.other.example:{port}",
        "127.0.0.1.example",
        "x@localhost",
        "[",
        "",
    ):
        assert "Host" in client.get("/info", Host=host).error(403)
    for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"{client.url}.example"):
        assert "Origin" in client.post(MIXED[0], Origin=origin).error(403)
    assert "default-src 'none'" in client.get("/").headers["Content-Security-Policy"]


def test_any_address_but_loopback_gets_a_token():
    assert [token_for(address, None) for address in ("127.0.0.1", "127.0.0.2", "::1")] == [None] * 3
    made = {token_for(address, None) for address in ("0.0.0.0", "::", "192.0.2.1")}
    assert len(made) == 3 and min(map(len, made)) >= 32
    assert token_for("0.0.0.0", "mine") == "mine"


def test_a_token_is_needed_on_every_route(demo_db):
    with serving(demo_db, "open/sesame") as client:
        assert client.url.endswith("/?token=open%2Fsesame")
        for path in (
            "/",
            "/info",
            "/openapi.json",
            "/page/main.js",
            "/page/forms",
            "/?token=wrong",
            "/?token=",
        ):
            assert "token" in client.get(path).error(401)
        for wrong in ("Bearer wrong", "Bearer ", "Bearer \xe9", "Basic open/sesame"):
            client.post(MIXED[0], Authorization=wrong).error(401)
        assert client.post(MIXED[0], Authorization="Bearer open/sesame", Host="its.name").status == 200
        opened = client.get("/?token=open%2Fsesame")
        cookie, _, flags = opened.headers["Set-Cookie"].partition(";")
        assert (opened.status, opened.headers["Location"]) == (303, "./") and "HttpOnly" in flags
        assert client.get("/info", Cookie=cookie).status == 200
        client.post(MIXED[0], Cookie=cookie, Origin="http://other.example").error(403)


@pytest.mark.filterwarnings("ignore:.*another program")
def test_eight_clients_during_an_ingest(demo, windows):
    """Each answer is the library's, before the commit or after it. Once it is made, only the new one is.

    That holds under Windows' rules for files too.
    """
    with (
        reachdb.connect("demo.reachdb") as library,
        reachdb.connect("demo.reachdb") as db,
        serving(db) as client,
    ):
        before = [steady(library.run(request).to_dict()) for request in MIXED]

        def ask(first):
            places = [(first + turn) % len(MIXED) for turn in range(7)]
            return [(at, steady(client.post(MIXED[at]).json())) for at in places]

        with ThreadPoolExecutor(8) as pool:
            asked = pool.map(ask, range(8))
            added = {"source": [1] * 3, "target": [600, 601, 602], "tag": ["jazz"] * 3, "prob": [0.9] * 3}
            nodes = pa.table({"node": [600, 601, 602], "city": ["Leeds"] * 3, "leaning": [0.0] * 3})
            library.ingest(edges=pa.table(added), nodes=nodes, append=True)
            answers = [pair for each in asked for pair in each]
        after = [steady(library.run(request).to_dict()) for request in MIXED]
        assert len(answers) == 56 and all(answer in (before[at], after[at]) for at, answer in answers)
        assert before[2] != after[2] == steady(client.post(MIXED[2]).json())
        assert client.get("/info").json()["nodes"] == 603


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_command_prints_its_url_and_stops_cleanly_while_it_works(stop, demo):
    command = [*PROGRAM, "serve", "demo.reachdb", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            client = Client(process.stdout.readline().strip())
            endless = {
                "query": "seeds",
                "k": 1,
                "where": "node < (SELECT max(hash(range)) FROM range(1e12::BIGINT))",
            }
            working, streamed = (
                client.send("POST", "/query", endless),
                client.send("POST", "/page/view", endless),
            )
            assert "progress" in json.loads(streamed.getresponse().readline())
            assert client.get("/info").json()["nodes"] == 600
            assert "is in use" in run(f"serve demo.reachdb --port {client.url.rpartition(':')[2]}").err
            process.send_signal(stop)
            assert "stopping" in reply(working).error(503)
            assert (process.communicate(timeout=60), process.returncode) == (("", ""), 0)
        finally:
            process.kill()


def test_a_server_that_cannot_start_says_why(demo, monkeypatch):
    assert run("serve missing --port 0")[:2] == (2, "") and not Path("missing").exists()
    assert "--port must be" in run("serve demo.reachdb --port 70000").err
    monkeypatch.setattr("reachdb.cli.serve.find_spec", lambda name: None)
    assert run("serve demo.reachdb").err.endswith("pip install starlette uvicorn\n")


def test_the_demo_ends_with_how_to_open_the_page(toured):
    assert toured[1].splitlines()[-1].split() == ["reachdb", "serve", str(toured[0] / "demo.reachdb")]
