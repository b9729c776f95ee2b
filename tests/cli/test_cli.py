"""The command line as a program: help, errors, lists, pipes, terminals and the demo."""

import json
import os
import shlex
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from command_line import PROGRAM, run

import reachdb
from reachdb.cli.main import cli
from reachdb.query.catalog import QUERIES

pytest_plugins = ["demo_fixtures"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


# The fixture runs `demo`, and tests/serve runs `serve`, which does not end by itself.
@pytest.mark.parametrize("name", [name for name in cli.commands if name not in ("demo", "serve")])
def test_each_help_has_an_example_that_works(name, demo):
    example = run([name, "--help"]).out.split("Example:")[1].strip()
    line, _, stdin = (
        example.removeprefix('eval "$(').removesuffix(')"' * (name == "completion")).partition("<<<")
    )
    assert line.startswith(f"reachdb {name}")
    outcome = run(line.removeprefix("reachdb "), "".join(shlex.split(stdin)))
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.strip()


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from reachdb.cli.main import cli, main\n"
        "for words in [[], *([name] for name in cli.commands)]: main([*words, '--help'])\n"
        "heavy = {'numba', 'duckdb', 'pyarrow', 'numpy', 'rich', 'matplotlib'}\n"
        "sys.exit(' '.join(heavy & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_query_in_its_own_process_does_without_pandas(demo):
    script = "import sys; from reachdb.cli.main import main; sys.exit(main() or 'pandas' in sys.modules)"
    words = shlex.split("campaign demo.reachdb -k 2 -r 1 --where 'age < 30' --output a.parquet --plot a.png")
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_version():
    assert run("--version") == (0, f"reachdb {reachdb.__version__}\n", "")


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("reachdb camp", "campaign"),
        ("reachdb block db --max-n", "--max-nodes"),
        ("reachdb seeds db --method de", "degree"),
    ],
)
def test_completion(words, offered):
    asked = {"_REACHDB_COMPLETE": "bash_complete", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    done = subprocess.run(PROGRAM, env={**os.environ, **asked}, capture_output=True, text=True)
    assert f"plain,{offered}" in done.stdout.split()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("seds demo.reachdb", "seeds"),
        ("seeds", "DATABASE"),
        ("seeds demo.reachdb -k 0", "-k must be a whole number"),
        ("seeds demo.reachdb -k 1 -k 2", "-k was given more than once"),
        ("seeds demo.reachdb -k 1 -r 2", "-r"),
        ("seeds demo.reachdb -k 1 --tags jaz", "'jazz'"),
        ("seeds demo.reachdb -k 1 --where 'age <'", "--where"),
        ("seeds missing.reachdb -k 1", "missing.reachdb"),
        ("batch missing.reachdb", "missing.reachdb"),
        ("batch demo.reachdb missing.jsonl", "missing.jsonl"),
        ("spread demo.reachdb", "needs --seeds"),
        ("spread demo.reachdb --seeds ''", "--seeds is empty"),
        ("spread demo.reachdb --seeds '\"1'", "--seeds must be a list"),
        ("spread demo.reachdb --seeds @missing.txt", "missing.txt"),
        ("evaluate demo.reachdb --answer missing.json", "missing.json"),
        ("evaluate demo.reachdb --answer demo.reachdb/reachdb.lock", "not valid JSON"),
        ("sql demo.reachdb 'SELEC 1'", "SELEC"),
        ("vacuum demo.reachdb --cap lots", "--cap"),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_2(line, cause, demo):
    before = set(demo.iterdir())
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("Error: ") and cause in err
    assert set(demo.iterdir()) == before


def test_damage_gives_status_1(demo):
    assert run("verify demo.reachdb").status == 0
    part = next(demo.glob("demo.reachdb/index/*/*-part.arrow"))
    part.write_bytes(part.read_bytes()[:-9])
    outcome = run("verify demo.reachdb --json")
    assert (outcome.status, json.loads(outcome.out)["ok"]) == (1, False)
    (demo / "demo.reachdb/manifest.json").write_text("{")
    status, out, err = run("info demo.reachdb")
    assert (status, out, err.count("\n")) == (1, "", 1)


def test_a_fault_has_no_traceback_unless_asked(monkeypatch):
    monkeypatch.setattr(reachdb.Database, "info", lambda self: 1 / 0)
    monkeypatch.delenv("REACHDB_DEBUG", raising=False)
    status, _, err = run("info any")
    assert (status, err.count("\n")) == (1, 1) and "ZeroDivisionError" in err
    monkeypatch.setenv("REACHDB_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        run("info any")


def test_a_warning_is_one_line(monkeypatch):
    def vacuum(self):
        warnings.warn("Rebuilt\na partition.", reachdb.ReachWarning, stacklevel=1)
        return {"lines": ["Done."]}

    monkeypatch.setattr(reachdb.Database, "vacuum", vacuum)
    assert run("vacuum any") == (0, "Done.\n", "Warning: Rebuilt a partition.\n")


def test_lists_take_csv_quoting_files_and_repeats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("edges.csv").write_text('source,target\n"a,b",c\n@d,c\n007,c\n')
    Path("list.txt").write_text("a,b\n@d\n")
    assert run("ingest db --edges edges.csv").status == 0
    for words in (['"a,b", @d'], ["@list.txt"], ['"a,b"', "--seeds", '"@d"']):
        assert run(["spread", "db", "--json", "--seeds", *words]).json()["request"]["seeds"] == ["a,b", "@d"]
    assert run("spread db --seeds 007 --json").json()["request"] == {"seeds": ["007"]}


def test_an_answer_can_be_piped_to_evaluate(demo):
    answer = run("seeds demo.reachdb -k 2 --json")
    checked = run("evaluate demo.reachdb --answer - --json", answer.out).json()
    assert checked["value"] == pytest.approx(answer.json()["value"], rel=0.1)


def test_batch_goes_on_after_bad_lines(demo):
    good = b'{"query": "seeds", "k": 1}'
    lines = [
        b"\xef\xbb\xbf" + good,
        b"{",
        b"",
        b"[1]",
        b"\xff\xfe\xfd",
        b'{"query": "seeds", "k": 0}',
        b"[" * 10**5,
        good,
    ]
    status, out, err = run("batch demo.reachdb", b"\r\n".join(lines))
    first, *bad, last = map(json.loads, out.splitlines())
    assert first["seeds"] == last["seeds"]
    assert [reply["line"] for reply in bad] == [2, 4, 5, 6, 7]
    assert "-k must be" in bad[3]["error"]
    assert status == 2 and err.startswith("Error: 5 of the requests failed.")


@pytest.mark.parametrize(("encoding", "end"), [("utf-16-le", "\r\n"), ("utf-16-be", "\n"), ("utf-8", "\r")])
def test_batch_reads_files_as_other_systems_save_them(demo, encoding, end):
    text = "\ufeff" + "".join(f'{{"query": "seeds", "k": {k}}}{end}' for k in (1, 2))
    status, out, _ = run("batch demo.reachdb", text.encode(encoding))
    assert (status, [len(json.loads(line)["seeds"]) for line in out.splitlines()]) == (0, [1, 2])


@posix
def test_batch_answers_each_line_at_once_and_is_quiet_on_ctrl_c(demo):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    restored = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a runner may ignore it)
    with subprocess.Popen([*PROGRAM, "batch", "demo.reachdb"], preexec_fn=restored, **pipes) as batch:
        for k in (1, 2):
            batch.stdin.write(b'{"query": "seeds", "k": %d}\n' % k)
            batch.stdin.flush()
            assert len(json.loads(batch.stdout.readline())["seeds"]) == k
        batch.send_signal(signal.SIGINT)
        assert (batch.wait(), batch.stderr.read().strip()) == (130, b"")


@posix
def test_a_broken_pipe_is_quiet(demo):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "info", "demo.reachdb"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_progress_merges_tasks_and_shows_labels_as_text(monkeypatch, capsys):
    from reachdb.base.progress import progress
    from reachdb.cli.progress import progress_bars

    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bars() as bars:
        with progress("Compiling"), progress("Compiling"), progress("[red]tag\x1b]0;", 4) as advance:
            advance(1)
            bars.live.refresh()
            assert [task.description for task in bars.tasks if task.visible] == [
                "Compiling",
                r"[red]tag\x1b]0;",
            ]
        assert not any(task.visible for task in bars.tasks)
    out, err = capsys.readouterr()
    assert not out and r"[red]tag\x1b]0;" in err and "25%" in err


def test_the_demo_tours_every_query_with_commands_that_can_be_typed(toured, demo):
    commands = [line[10:] for line in toured[1].splitlines() if line.startswith("$ reachdb ")]
    assert [line.split()[0] for line in commands] == ["ingest", "index", "learn", *QUERIES]
    campaign = next(line for line in commands if line.startswith("campaign"))
    assert run(campaign).out.split("\n\n")[0] in toured[1]


def test_the_demo_runs_again_beside_other_files(demo):
    (demo / "mine.txt").write_text("mine")
    assert run("demo .").status == 0
    assert (demo / "mine.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["edges.csv", "answer.json", "demo.reachdb"])
def test_the_demo_leaves_a_strangers_files_alone(name, tmp_path):
    (tmp_path / name).write_text("mine")
    status, _, err = run(["demo", tmp_path])
    assert status == 2 and name in err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]
