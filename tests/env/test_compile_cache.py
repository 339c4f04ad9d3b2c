"""Numba's cache, in new processes, on a package of two small files."""

import os
import subprocess
import sys

import pytest

CALLEE = """
from enum import IntEnum
from typing import NamedTuple
from caos_env.support.jit import compiled

TIE = 2

class Phase(IntEnum):
    ACT = 3

class Pair(NamedTuple):
    first: int
    other: int

@compiled
def inner():
    return 1
"""
CALLER = """
import callee
from callee import TIE, Pair, Phase, inner
from caos_env.support.jit import compiled

@compiled
def by_name():
    return inner()

@compiled
def by_module():
    return callee.inner()

@compiled
def constant():
    return TIE

@compiled
def member():
    return Phase.ACT.value

@compiled
def field(pair):
    return pair.first

print(by_name(), by_module(), constant(), member(), field(Pair(4, 5)), end=" ")
every = by_name, by_module, constant, member, field
print("compiled", sum(not each.stats.cache_hits for each in every))
"""
KEYS = """
import gc, numba, caos_agents.approximate, caos_agents.audit, caos_agents.learned
from caos_env.support.identity import identify
for each in filter(numba.extending.is_jitted, gc.get_objects()):
    if each.py_func.__module__.startswith("caos_"):
        print(each.py_func.__qualname__, *identify(each, compiled=True)[:2])
"""
MOVED = """
import numba.core.caching, numba.core.cpu, numba.extending, numpy
del numba.core.caching.CompileResultCacheImpl
del numba.core.cpu.CPUTargetOptions.__base__._nrt
from caos_env.support.jit import compiled
from caos_env.support.startup import inner
half = inner()(lambda x: x // 2)
print(compiled(_nrt=False)(lambda x: half(x))(numpy.int64(8)))
"""
FRESH, CACHED = "1 1 2 3 4 compiled 5", "1 1 2 3 4 compiled 0"


@pytest.fixture
def install(tmp_path):
    folder = tmp_path / "install"
    folder.mkdir()
    (folder / "callee.py").write_text(CALLEE)
    (folder / "caller.py").write_text(CALLER)
    return folder


def run(install, home, **more):
    variables = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    variables |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)} | more
    command = [sys.executable, "-B", "caller.py"]
    return subprocess.check_output(command, cwd=install, env=variables, text=True).strip()


def test_the_cache_notices_edits_in_another_file_and_only_those_that_matter(install, tmp_path):
    assert run(install, tmp_path, PYTHONHASHSEED="1") == FRESH
    (install / "caller.py").write_text("# A comment\n" + CALLER)
    assert run(install, tmp_path, PYTHONHASHSEED="2") == CACHED
    edited = CALLEE.replace("return 1", "return 11").replace("= 2", "= 22").replace("= 3", "= 33")
    (install / "callee.py").write_text(edited.replace("first", "one").replace("other", "first"))
    assert run(install, tmp_path) == "11 11 22 33 5 compiled 5"


def test_every_kernel_has_a_key_and_the_hash_seed_is_no_part_of_it():
    def keys(seed):
        variables = os.environ | {"PYTHONHASHSEED": seed}
        printed = subprocess.check_output([sys.executable, "-c", KEYS], env=variables, text=True)
        return sorted(printed.splitlines())

    first = keys("0")
    assert len(first) > 30
    assert [line for line in first if not line.endswith(" True")] == []
    assert keys("3") == first


def test_if_private_names_of_numba_have_moved_it_still_compiles():
    assert subprocess.check_output([sys.executable, "-c", MOVED], text=True) == "4\n"


def test_a_read_only_install_caches_in_the_home_folder_or_does_without(install, tmp_path):
    # A file in the place of a folder stops even root, whom permissions would not.
    (install / "__pycache__").touch()
    assert run(install, install / "callee.py") == FRESH
    assert run(install, tmp_path) == FRESH
    assert run(install, tmp_path) == CACHED


def test_a_failed_write_leaves_nothing_and_damage_is_mended(install, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    (install / "caller.py").write_text(full + CALLER)
    assert run(install, tmp_path) == FRESH
    assert not list(install.glob("__pycache__/*"))

    (install / "caller.py").write_text(CALLER)
    run(install, tmp_path)
    for number, file in enumerate(sorted(install.glob("__pycache__/*"))):
        stored = file.read_bytes()
        file.write_bytes([b"", stored[:500], stored[:900] + b"\xff" * 8 + stored[908:]][number % 3])
    assert run(install, tmp_path) == FRESH
    assert run(install, tmp_path) == CACHED
