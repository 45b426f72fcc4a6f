"""Every file says which command made it, and one from before that key is understood all the same."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bits_cli.results import schemas
from bits_cli.results.parquet import read_result
from bits_cli.results.provenance import Provenance
from bits_cli.results.registry import TABLES, tables_of


def rewrite(name, *without, **changes):
    """As a file from before there were checksums, so that the edit is not refused for that."""
    table = pq.read_table(f"bits.{name}.parquet")
    about = {key: value for key, value in json.loads(table.schema.metadata[b"bits"]).items() if key not in without}
    del about["run"]
    pq.write_table(table.replace_schema_metadata({"bits": json.dumps(about | changes)}), f"bits.{name}.parquet")


def test_every_schema_is_registered():
    named = {name.lower(): schema for name, schema in vars(schemas).items() if isinstance(schema, pa.Schema)}
    assert named == {name: entry.schema for name, entry in TABLES.items()}


@pytest.mark.parametrize(
    "command",
    [
        "screen --bfile geno --scan --proxies 0.5",
        "loci --bfile geno --scan",
        "refine --bfile geno",
        "cv --bfile geno --splits 1 --methods bits",
        "predict --bfile geno --model model",
        "study --n 30 --p 40 --replicates 2 --threads 1",
    ],
)
def test_the_command_is_named_or_inferred(bits, panel, command):
    made_by, *flags = command.split()
    if made_by == "predict":
        bits("refine", "--bfile", "geno", "--out", "model")
    run = bits(made_by, *flags, "--out", "bits")
    for name in tables_of(made_by).keys() - {"effects", "genes"}:
        assert run.about(name)["made_by"] == made_by
        rewrite(name, "made_by", from_a_later_release=1)
        assert Provenance.of(read_result("bits", name)).made_by == made_by


@pytest.mark.parametrize(("without", "changes"), [(["covariates"], {}), ([], {"made_by": "cv"}), ([], {"made_by": 1})])
def test_an_edited_provenance_is_refused(bits, screen, without, changes):
    screen()
    rewrite("trace", *without, **changes)
    bits("refine", "--from", "bits", "--bfile", "geno").refused("bits.trace.parquet is damaged", "bits screen")
    bits("report", "bits").refused("bits.trace.parquet is damaged")


@pytest.mark.parametrize(("scanner", "other"), [("screen", "loci"), ("loci", "screen")])
def test_an_older_scan_goes_only_with_its_own_command(bits, panel, scanner, other):
    bits(scanner, "--bfile", "geno", "--scan")
    rewrite("scan", "made_by")
    for command, stays in ((other, True), (scanner, False)):
        assert bits(command, "--bfile", "geno").code == 0
        assert Path("bits.scan.parquet").exists() == stays
