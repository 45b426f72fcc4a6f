"""The compile cache, on a copy of the package whose source can be changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.running import ROOT

pytestmark = pytest.mark.slow

SOURCES = {
    "factor": "FACTOR = 2\n",
    "helper": """
from bits_cli import (
    factor,
)
from bits_cli.runtime.jit import inlined

@inlined
def scaled(value):
    return factor.FACTOR * value
""",
    "trial": """
from bits_cli.helper import scaled
from bits_cli.runtime.jit import kernel

@kernel
def compute(value):
    return scaled(value) + 1
""",
}
REPORT = "print(compute({}), 'loaded' if compute.stats.cache_hits else 'compiled')"

# Numba's own modules have taken their names by now, as they would have taken new ones.
NUMBA = """
import inspect, sys, textwrap, types
import numba
from numba.core import caching, codegen, dispatcher, runtime, serialize
numba.njit(lambda: 0)()

def broken(*arguments, **options):
    raise TypeError

def rewrite(owner, method, old, new):
    source, found = textwrap.dedent(inspect.getsource(getattr(owner, method))), {}
    assert old in source
    exec(source.replace(old, new), vars(sys.modules[owner.__module__]), found)
    setattr(owner, method, found[method])

def replace_module(name, **names):
    sys.modules[name] = types.ModuleType(name)
    vars(sys.modules[name]).update(names)
"""
CHANGES = {
    "caching gone": "sys.modules['numba.core.caching'] = None",
    "FunctionCache gone": "del caching.FunctionCache",
    "FunctionCache changed": "caching.FunctionCache.__init__ = broken",
    "cache_path gone": "del caching.Cache.cache_path",
    "_impl gone": "caching.FunctionCache.__init__ = lambda self, function: setattr(self, '_cache_path', 'cache')",
    "rebuild gone": "del caching.CompileResultCacheImpl.rebuild, caching.CacheImpl.rebuild",
    "rebuild changed": "caching.CompileResultCacheImpl.rebuild = lambda *arguments: (1, 2)",
    "rtsys gone": "replace_module('numba.core.runtime')",
    "rtsys changed": "replace_module('numba.core.runtime', rtsys=types.SimpleNamespace(initialize=broken))",
    "dumps gone": "replace_module('numba.core.serialize')",
    "magic_tuple gone": "del codegen.CPUCodegen.magic_tuple",
    "magic_tuple changed": "codegen.CPUCodegen.magic_tuple = broken",
    "_cache gone": """
rewrite(dispatcher.Dispatcher, '__init__', 'self._cache =', 'self._kept =')
rewrite(dispatcher.Dispatcher, 'compile', 'self._cache.', 'self._kept.')
dispatcher.Dispatcher.stats = property(lambda self: types.SimpleNamespace(cache_hits=self._cache_hits))
""",
    "_cache read-only": """
rewrite(dispatcher.Dispatcher, '__init__', 'self._cache =', 'self._kept =')
dispatcher.Dispatcher._cache = property(lambda self: self._kept)
""",
    "load_overload renamed": """
for owner in (caching.NullCache, caching.Cache):
    owner.load_anew = owner.load_overload
rewrite(dispatcher.Dispatcher, 'compile', 'load_overload', 'load_anew')
""",
    "overloads take more": "rewrite(dispatcher.Dispatcher, 'compile', '_overload(sig,', '_overload(sig, None,')",
}
CHANGES_TO_SAVING = {
    "dumps changed": "replace_module('numba.core.serialize', dumps=broken)",
    "reduce gone": "del caching.CompileResultCacheImpl.reduce, caching.CacheImpl.reduce",
    "reduce changed": "caching.CompileResultCacheImpl.reduce = broken",
    "check_cachable gone": "del caching.CompileResultCacheImpl.check_cachable, caching.CacheImpl.check_cachable",
    "check_cachable changed": "caching.CompileResultCacheImpl.check_cachable = broken",
}


@pytest.fixture(autouse=True)
def package(in_own_folder):
    shutil.copytree(ROOT / "bits_cli", "bits_cli", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in SOURCES.items():
        Path(f"bits_cli/{name}.py").write_text(text)


def start(value=10, before="", first=""):
    code = f"{first}\nfrom bits_cli.trial import compute\n{before}\n{REPORT.format(value)}"
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True)


def run(*arguments, **options):
    return start(*arguments, **options).communicate()[0].strip()


def edit(name, old, new):
    path = Path(f"bits_cli/{name}.py")
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # As some installers leave it.


def entries():
    return [path for path in Path("cache").rglob("*") if path.is_file()]


def test_a_changed_helper_or_constant_runs_under_a_warm_cache():
    assert [run(), run()] == ["21 compiled", "21 loaded"]
    edit("helper", "* value", "+ value")
    assert run() == "13 compiled"
    edit("factor", "2", "5")
    assert [run(), run()] == ["16 compiled", "16 loaded"]
    assert len(entries()) == 1


def test_a_job_that_outlives_an_upgrade_does_not_pass_its_code_on():
    assert run(before="open('bits_cli/factor.py', 'w').write('FACTOR = 7')") == "21 compiled"
    assert run() == "71 compiled"


def test_jobs_that_compile_at_once_without_locks_each_keep_their_code():
    jobs = [start(value, "import fcntl; del fcntl.flock, fcntl.lockf") for value in (10, 0.25, 10, 0.25)]
    assert [job.communicate()[0].split()[0] for job in jobs] == ["21", "1.5"] * 2
    assert [run(10), run(0.25)] == ["21 loaded", "1.5 loaded"]
    assert len(entries()) == 2


def test_a_cache_that_cannot_be_written_is_still_read():
    assert run() == "21 compiled"
    refusal = "\ndef refuse(self): raise PermissionError\ncaching.UserProvidedCacheLocator.ensure_cache_path = refuse"
    older = "vars(caching).setdefault('UserProvidedCacheLocator', vars(caching).get('_UserProvidedCacheLocator'))"
    assert run(first=NUMBA + older + refusal) == "21 loaded"


def test_a_damaged_entry_is_compiled_again():
    run()
    [entry] = entries()
    entry.write_bytes(entry.read_bytes()[:-100] + bytes(100))
    assert [run(), run()] == ["21 compiled", "21 loaded"]


@pytest.mark.parametrize("change", CHANGES)
def test_a_numba_that_cannot_load_compiles(change):
    assert run() == "21 compiled"
    assert len(entries()) == 1
    assert run(first=NUMBA + CHANGES[change]) == "21 compiled"


@pytest.mark.parametrize("change", CHANGES_TO_SAVING)
def test_a_numba_that_cannot_save_compiles_and_leaves_nothing(change):
    assert run(first=NUMBA + CHANGES_TO_SAVING[change]) == "21 compiled"
    assert entries() == []


def test_an_unchanged_numba_loads_after_the_same_preparation():
    assert [run(first=NUMBA), run(first=NUMBA)] == ["21 compiled", "21 loaded"]
