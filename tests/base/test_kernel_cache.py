"""Whatever happens to the kernel cache, the right code runs. A tiny module of kernels stands for the rest."""

import errno
import importlib
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest

from reachdb import ReachWarning
from reachdb.base import kernel_cache, kernel_files

SOURCES = {
    "tiny_constants": "SCALE = 2\nOFFSET = 0",
    "tiny_helpers": """
from typing import NamedTuple
import tiny_constants
from reachdb.base.kernels import inline

@inline
def shifted(x):
    return x + 1 + tiny_constants.OFFSET

class Up(NamedTuple):
    by: int
    def tiny_step(self, x):
        return x + self.by

class Down(NamedTuple):
    less: int
    def tiny_step(self, x):
        return x - self.less

Up.__name__ = Down.__name__ = "Rule"  # as if each had a module of its own
""",
    "tiny": """
from reachdb.base.kernels import kernel, kernel_methods
from tiny_constants import SCALE
from tiny_helpers import Down, Up, shifted

def tiny_step(self, x): ...
kernel_methods(tiny_step)

@kernel
def scaled(x):
    return SCALE * shifted(x)

@kernel
def stepped(rule, x):
    return rule.tiny_step(x)

@kernel
def both(x):
    return stepped(Up(x), x), stepped(Down(x), x)
""",
}


class Tiny:
    """`load()` imports the kernels afresh, so that they know only what is on disk."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "__pycache__"
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def forget(self):
        for name in SOURCES:
            sys.modules.pop(name, None)
        kernel_cache._files.cache_clear(), kernel_cache._warn.cache_clear()

    def load(self):
        self.forget()
        return importlib.import_module("tiny")

    def scaled(self, x=3):
        """The result, and whether its code came from the disk."""
        function = self.load().scaled
        return function(x), bool(function.stats.cache_hits)

    def start(self, code):
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.Popen(command, cwd=self.folder, env=environment, stdout=subprocess.PIPE, text=True)


def printed(process):
    out, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return out.strip()


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    tiny = Tiny(tmp_path / "source")
    monkeypatch.syspath_prepend(tiny.folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReachWarning)
        yield tiny
    tiny.forget()


HARMS = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "one bit": lambda content: content[:2000] + bytes([content[2000] ^ 1]) + content[2001:],
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_file_is_compiled_again_and_mended(tiny, harm):
    assert tiny.scaled() == (8, False)
    (file,) = tiny.cache.glob("*.nbc")
    file.write_bytes(HARMS[harm](file.read_bytes()))
    assert [tiny.scaled(), tiny.scaled()] == [(8, False), (8, True)]


def test_a_whole_file_under_another_name_is_not_loaded(tiny):
    tiny.scaled(3), tiny.scaled(0.25)
    first, second = tiny.cache.glob("*.nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert [tiny.scaled(3), tiny.scaled(0.25)] == [(8, False), (2.5, False)]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("tiny", "SCALE * shifted", "SCALE + shifted"), (6, False)),
        (("tiny_helpers", "x + 1", "x + 2"), (10, False)),
        (("tiny_constants", "SCALE = 2", "SCALE = 3"), (12, False)),
        (("tiny_constants", "OFFSET = 0", "OFFSET = 5"), (18, False)),
        (("tiny", "@kernel\ndef scaled", "# A remark.\nOTHER = 1\n@kernel\ndef scaled"), (8, True)),
    ],
)
def test_code_follows_all_that_it_was_made_from_and_nothing_else(tiny, edit, expected):
    assert tiny.scaled() == (8, False)
    tiny.edit(*edit)
    assert tiny.scaled() == expected


def test_a_file_that_is_upgraded_under_a_running_process_gets_no_old_code(tiny):
    running = tiny.load()
    tiny.edit("tiny_helpers", "x + 1", "x + 2")
    assert running.scaled(3) == 8
    assert tiny.scaled() == (10, False)


def test_old_versions_do_not_pile_up(tiny):
    for scale in range(3, 8):
        tiny.edit("tiny_constants", "SCALE = 2", f"SCALE = {scale}")
        tiny.scaled()
    assert len(list(tiny.cache.glob("*.nbc"))) == 3 and tiny.scaled() == (28, True)


def test_a_full_disk_is_named_once_and_leaves_nothing_wrong(tiny, monkeypatch):
    def write_half(path, content, write=Path.write_bytes):
        write(path, content[:1000])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    tiny.scaled()
    before = set(tiny.cache.iterdir())
    tiny.edit("tiny_helpers", "x + 1", "x + 2")
    with monkeypatch.context() as patch, pytest.warns(ReachWarning, match="kernels.*No space") as noted:
        patch.setattr(Path, "write_bytes", write_half)
        kernels = tiny.load()
        assert (kernels.scaled(3), kernels.scaled(0.5)) == (10, 5)
    assert [each.category for each in noted].count(ReachWarning) == 1
    assert set(tiny.cache.iterdir()) == before
    assert [tiny.scaled(), tiny.scaled()] == [(10, False), (10, True)]


def test_a_read_only_installation_is_read_and_the_user_s_folder_takes_the_rest(tiny, tmp_path):
    tiny.scaled()
    before = set(tiny.cache.iterdir())
    tiny.cache.chmod(0o555)
    assert [tiny.scaled(), tiny.scaled(0.5), tiny.scaled(0.5)] == [(8, True), (3, False), (3, True)]
    (tmp_path / "home" / "reachdb").chmod(0o555)
    assert [tiny.scaled(), tiny.scaled(0.5)] == [(8, True), (3, True)]
    with pytest.warns(ReachWarning, match="NUMBA_CACHE_DIR"):
        assert tiny.scaled(np.int8(3)) == (8, False)
    assert set(tiny.cache.iterdir()) == before and len(list(tmp_path.glob("home/reachdb/*.nbc"))) == 1


def test_first_runs_that_race_compile_once_and_never_mix_look_alike_variants(tiny):
    """Each process is at the same point of Numba's count of functions when it compiles its own variant."""
    racer = """
import time, tiny
from numba.core import compiler
from pathlib import Path
print(tiny.stepped(tiny.{0}(1), 10), end=" ")

def noted(*arguments, real=compiler.compile_extra, **options):
    print("compiled" * (arguments[2].__name__ == "scaled"), end="")
    time.sleep(0.3)
    return real(*arguments, **options)

compiler.compile_extra = noted
Path("{0}").touch()
for _ in range(6000):
    time.sleep(0.02 * (not (Path("Up").exists() and Path("Down").exists())))
print(tiny.scaled(3))
"""
    up, down = map(printed, [tiny.start(racer.format(rule)) for rule in ("Up", "Down")])
    assert (up, down) in [("11 compiled8", "9 8"), ("11 8", "9 compiled8")]
    both = "from tiny import *; print(both(10), len(stepped.stats.cache_hits))"
    assert printed(tiny.start(both)) == "(20, 0) 2"
    tiny.edit("tiny_helpers", "x - self.less", "x - 2 * self.less")
    assert printed(tiny.start(both)) == "(20, -10) 1"


def test_a_process_that_is_stuck_compiling_holds_nobody_up_for_long(tiny, monkeypatch):
    pytest.importorskip("fcntl")
    tiny.cache.mkdir()
    holder = tiny.start(
        "import fcntl, time; file = open('__pycache__/compiling.lock', 'w'); "
        "fcntl.lockf(file, fcntl.LOCK_EX); print(flush=True); time.sleep(300)"
    )
    monkeypatch.setattr(kernel_files, "_PATIENCE_SECONDS", 0.1)
    try:
        holder.stdout.readline()
        assert tiny.scaled() == (8, False) and holder.poll() is None
    finally:
        holder.kill()
        holder.communicate()


@pytest.mark.parametrize(
    "gone",
    [
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.codegen.CPUCodegen.magic_tuple",
        "numba.core.serialize.dumps",
    ],
)
def test_a_numba_with_other_inner_workings_still_compiles(tiny, monkeypatch, gone):
    tiny.load().scaled(0.5)  # by now Numba has imported these for its own use
    monkeypatch.delattr(gone)
    with pytest.warns(ReachWarning, match="cannot be kept with Numba"):
        assert [tiny.scaled(), tiny.scaled()] == [(8, False), (8, False)]


def test_code_that_numba_cannot_load_is_compiled(tiny, monkeypatch):
    tiny.scaled()
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    assert tiny.scaled() == (8, False)


def test_kernels_run_on_numba_s_public_api_alone(tiny):
    """`njit` here refuses the undocumented options, and what it gives hides the attributes that we hook."""
    script = """
import sys, warnings, numba, numba.core.cpu, numba.core.dispatcher, numba.core.registry

del numba.core.cpu.CPUTargetOptions
def ours():
    return sys._getframe(2).f_globals["__name__"].startswith("reachdb")
def njit(*arguments, real=numba.njit, **options):
    assert not ours() or options.keys() <= {"nogil", "error_model"}
    return real(*arguments, **options)
def attribute(self, name):
    if name in ("_cache", "_compiler") and ours():
        raise AttributeError(name)
    return object.__getattribute__(self, name)
numba.njit, numba.core.dispatcher.Dispatcher.__getattribute__ = njit, attribute

with warnings.catch_warnings(record=True) as noted:
    import numpy as np, tiny
    from reachdb.store.where.select import _list_bits
    nodes = np.zeros(10, np.int32)
    _list_bits(np.array([0b1010], np.uint64), nodes)
    print(tiny.scaled(3), tiny.stepped(tiny.Down(1), 10), nodes[:2])
print(*(each.category.__name__ for each in noted))
"""
    assert printed(tiny.start(script)) == "8 9 [1 3]\nReachWarning"
    assert not tiny.cache.exists()
