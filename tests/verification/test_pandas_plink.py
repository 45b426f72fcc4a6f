"""pandas-plink holds NumPy below 2, so these tests run in an environment of their own."""

from pathlib import Path

import numpy as np
import pytest

import bits_cli
from bits_cli.inputs.loading import context_for
from bits_cli.journal import Journal
from bits_cli.options import TableOptions
from bits_cli.readers.bed import read_bed
from bits_cli.runtime.resources import Resources
from tests.data import Panel, bed_rows
from tests.running import assert_same_paths, run_process

pandas_plink = pytest.importorskip("pandas_plink", reason="pandas-plink is tested by `make test-pandas-plink`")


@pytest.mark.parametrize("n", [*range(1, 10), 63, 64, 65])
def test_our_reader_agrees_with_it(n):
    Panel.random(n=n, missing=0.2).write_bed("geno")
    ours = read_bed([Path("geno.bed")], context_for(TableOptions(), Resources(1, 2**32), Journal()))
    theirs = pandas_plink.read_plink1_bin("geno.bed", ref="a0", verbose=False)
    assert np.array_equal(ours.source.values(np.arange(40)).T, theirs.values, equal_nan=True)
    assert ours.samples.iids == theirs.iid.values.tolist()
    assert ours.markers["snp"].to_pylist() == theirs.snp.values.tolist()


def test_its_arrays_give_the_result_of_the_bed(panel, clean):
    array = pandas_plink.read_plink1_bin("geno.bed", verbose=False).chunk({"variant": 7})
    screened, trace = bits_cli.screen(array, "pheno.tsv")
    for column in ("snp", "chrom", "pos", "effect_allele"):
        assert screened[column].to_pylist() == clean.column("screened", column)
    assert trace["effect"].to_pylist() == pytest.approx(clean.column("trace", "effect"))
    by_position = bits_cli.screen(pandas_plink.read_plink("geno", verbose=False)[2].T, panel.y)
    assert by_position.screened["marker_index"].to_pylist() == clean.column("screened", "marker_index")


def test_a_sample_major_bed_through_the_command(panel, clean):
    Path("run [2]").mkdir()
    path = Path(panel.write_bed("run [2]/old"))
    path.write_bytes(b"\x6c\x1b\x00" + bed_rows(panel.calls.T).tobytes())
    run = run_process("screen", "--bed", path, "--pheno", "pheno.tsv")
    assert_same_paths(run, clean)
    assert run.rows("screened") == clean.rows("screened")
