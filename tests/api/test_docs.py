"""The docs' examples run, and the docs cover every command, option and public name.

A page's `sh` and `python` blocks run from top to bottom, inside a copy of the demo's folder.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import click
import pytest
from command_line import run

import reachdb
from reachdb.cli.main import cli

pytest_plugins = ["demo_fixtures"]

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGES = {path.relative_to(DOCS).as_posix(): path.read_text("utf-8") for path in sorted(DOCS.rglob("*.md"))}
PAGES["../README.md"] = (DOCS.parent / "README.md").read_text("utf-8")
BLOCK = re.compile(r"^ *```(sh|python)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
QUOTED = re.compile(r"'[^']*'|\"[^\"$`]*\"")


def run_shell(block):
    """Plain `reachdb` lines run in this process, which is much quicker. Anything else needs a shell."""
    lines = [line.strip() for line in block.replace("\\\n", " ").splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if all(
        line.startswith("reachdb ") and not set(QUOTED.sub("", line)) & set("|&;<>$`*#") for line in lines
    ):
        for line in lines:
            outcome = run(line.removeprefix("reachdb "))
            assert outcome.status == 0, f"{line}\n{outcome.err}"
        return
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = ["bash", "-eo", "pipefail", "-c", block]
    done = subprocess.run(shell, env={**os.environ, "PATH": path}, input="", capture_output=True, text=True)
    assert done.returncode == 0, f"{block}\n{done.stderr}"


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if BLOCK.search(text)])
def test_examples_run(page, demo):
    names = {"__name__": "example"}
    for language, block in BLOCK.findall(PAGES[page]):
        if language == "sh":
            run_shell(textwrap.dedent(block))
        else:
            exec(compile(textwrap.dedent(block), page, "exec"), names)


@pytest.mark.parametrize("name", cli.commands)
def test_each_command_and_option_is_documented(name):
    assert f"`{name}`" in PAGES["command-line.md"]
    about = [text for page, text in PAGES.items() if page == "command-line.md" or f"reachdb {name} " in text]
    assert any(f"reachdb {name}" in text for text in about), "no page has an example"
    documented = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", "\n".join(about)))
    flags = {option.opts[0] for option in cli.commands[name].params if isinstance(option, click.Option)}
    assert flags - documented == set()


def test_the_python_api_is_documented():
    methods = [name for kind in (reachdb.Database, reachdb.Answer) for name in vars(kind) if name[0] != "_"]
    code = " ".join(re.findall(r"`([^`\n]+)`", PAGES["python.md"]))
    assert {*reachdb.__all__, *methods} - set(re.findall(r"\w+", code)) == set()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", PAGES[page])):
        target = (DOCS / page).parent / name if name else DOCS / page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                name
            )
