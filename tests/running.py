"""Running `bits`, and reading what it wrote."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq
import pytest

ROOT = Path(__file__).parent.parent
BITS = [sys.executable, "-m", "bits_cli"]


def need(is_present, reason):
    if not is_present:
        (pytest.fail if os.environ.get("BITS_TEST_REQUIRE_ALL") else pytest.skip)(reason)


@dataclass
class Run:
    code: int
    out: str
    err: str
    prefix: str = "bits"

    def __post_init__(self):
        self._tables = {
            path.name.split(".")[-2]: pq.ParquetFile(path).read()
            for path in Path(self.prefix).parent.glob(f"{Path(self.prefix).name}.*.parquet")
            if self.code in (0, 3)
        }
        logs = [log for log in Path(self.prefix).parent.glob(f"{Path(self.prefix).name}.*log") if log.is_file()]
        self.log = max(logs, key=lambda log: log.stat().st_mtime_ns).read_text(encoding="utf-8") if logs else ""

    def table(self, name):
        assert self.code in (0, 3), self.err
        return self._tables[name]

    def rows(self, name):
        return self.table(name).to_pylist()

    def column(self, name, column):
        return self.table(name)[column].to_pylist()

    def about(self, name="screened"):
        return json.loads(self.table(name).schema.metadata[b"bits"])

    def refused(self, *words):
        """Exit code 2, and one message that has all the words."""
        assert self.code == 2, self.err
        [message] = [line for line in self.err.splitlines() if line.startswith("Error")]
        assert "Traceback" not in self.err, self.err
        assert [word for word in words if word not in message] == [], message


def prefix_of(arguments):
    return next((arguments[arguments.index(flag) + 1] for flag in ("--out", "--from") if flag in arguments), "bits")


def assert_same_paths(run, other, by="snp", tolerance=1e-7):
    assert len(other.rows("trace")) > 3
    for column in ("lambda_expr", by, "kept"):
        assert run.column("trace", column) == other.column("trace", column)
    expected = other.column("trace", "log_posterior")
    assert run.column("trace", "log_posterior") == pytest.approx(expected, abs=tolerance)


def run_process(*arguments, **options):
    words = [str(word) for word in arguments]
    done = subprocess.run([*BITS, *words], capture_output=True, text=True, timeout=300, **options)
    return Run(done.returncode, done.stdout, done.stderr, prefix_of(words))


def start_process(*arguments, **options):
    return subprocess.Popen([*BITS, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options)


def wait_until(is_done, process):
    deadline = time.monotonic() + 200
    while not is_done():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def files_here():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}
