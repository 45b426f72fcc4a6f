import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

from bits_cli.genotypes.sources import Calls, Dosages, RealValues
from tests import reference
from tests.data import Panel, write_table
from tests.engine import read
from tests.running import assert_same_paths


def write_gzipped_market(path, values):
    io.mmwrite("plain.mtx", sparse.coo_array(values))
    Path(path).write_bytes(gzip.compress(Path("plain.mtx").read_bytes()))


WRITERS = {
    "rows.npy": np.save,
    "columns.npy": lambda path, values: np.save(path, np.asfortranarray(values)),
    "single.npy": lambda path, values: np.save(path, values.astype(">f4")),
    "csc.npz": lambda path, values: sparse.save_npz(path, sparse.csc_matrix(values)),
    "csr.npz": lambda path, values: sparse.save_npz(path, sparse.csr_array(values)),
    "sparse.mtx": lambda path, values: io.mmwrite(path, sparse.coo_array(values)),
    "dense.mtx": io.mmwrite,
    "sparse.mtx.gz": write_gzipped_market,
    "bare.txt": write_table,
}


def source_of(path):
    return read(matrix=Path(path))[0].source


@pytest.fixture
def screen_matrix(bits, panel):
    labels = "--samples", "geno.fam", "--markers", "geno.bim", "--pheno", "pheno.tsv"
    return lambda *flags: bits("screen", "--matrix", *flags, *labels)


@pytest.mark.parametrize("name", WRITERS)
def test_hard_calls_are_packed_and_give_the_result_of_the_bed(screen_matrix, panel, clean, name):
    WRITERS[name](name, panel.calls)
    assert isinstance(source_of(name), Calls)
    run = screen_matrix(name)
    assert_same_paths(run, clean)
    assert run.rows("screened") == clean.rows("screened")
    WRITERS[name](name, np.ascontiguousarray(panel.calls.T))
    assert_same_paths(screen_matrix(name, "--transpose"), clean)


@pytest.mark.parametrize("name", ["rows.npy", "csc.npz", "bare.txt"])
@pytest.mark.parametrize(("offset", "step"), [(-1, 1), (0, 0.5), (2, -1), (10, 5)])
def test_other_codings_give_the_same_path(bits, screen_matrix, name, offset, step):
    inbred = Panel.random(inbred=step == 0.5, missing=0.05)
    inbred.write_bed("geno")
    inbred.write_columns("pheno.tsv", height=inbred.y)
    WRITERS[name](name, offset + step * inbred.calls)
    assert isinstance(source_of(name), Calls) == (offset < 10)
    assert_same_paths(screen_matrix(name), bits("screen", "--bfile", "geno"))


@pytest.mark.parametrize("name", ["rows.npy", "csc.npz", "bare.txt"])
def test_dosages_are_not_rounded(screen_matrix, panel, name):
    dosages = panel.calls * np.random.default_rng(1).uniform(0.6, 1, panel.calls.shape).round(3)
    WRITERS[name](name, dosages)
    source = source_of(name)
    assert isinstance(source, RealValues if name.endswith(".npz") else Dosages)
    dense = reference.prepare(dosages, panel.y)
    model, scores = reference.greedy(dense, lambda model: reference.log_posterior(dense, model, 1.0), 6)
    run = screen_matrix(name, "--lambda", 1, "--stop", "size", "--max-size", 6)
    assert run.column("trace", "marker_index")[1:] == model
    assert run.column("trace", "log_posterior") == pytest.approx(scores)


def test_a_dosage_late_in_the_file_keeps_the_calls_before_it():
    values = np.random.default_rng(1).integers(-1, 2, (600, 4000)).astype(np.float32)
    values[-1, -1] = 0.25
    np.save("late.npy", values)
    assert np.array_equal(source_of("late.npy").values(np.arange(4000)), values.T)


def test_missing_codes_in_a_matrix(screen_matrix, panel, clean):
    np.save("coded.npy", np.nan_to_num(panel.calls, nan=-9).astype(np.int8))
    assert_same_paths(screen_matrix("coded.npy"), clean)
    np.save("coded.npy", np.nan_to_num(panel.calls, nan=3).astype(np.uint8))
    assert "--missing" in screen_matrix("coded.npy").err
    assert_same_paths(screen_matrix("coded.npy", "--missing", 3), clean)


@pytest.mark.parametrize("corner", [["taxa"], [""], []])
@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_text_with_ids(bits, panel, clean, corner, delimiter):
    rows = [[iid, *values] for iid, values in zip(panel.iids, panel.calls, strict=True)]
    write_table("m.txt", [corner + panel.snps, *rows[::-1]], delimiter)
    assert_same_paths(bits("screen", "--matrix", "m.txt", "--pheno", "pheno.tsv"), clean)
    rows = [[snp, *values] for snp, values in zip(panel.snps, panel.calls.T, strict=True)]
    write_table("m.txt", [["snp" * len(name[:1]) for name in corner] + panel.iids, *rows], delimiter)
    assert_same_paths(bits("screen", "--matrix", "m.txt", "--transpose", "--pheno", "pheno.tsv"), clean)


def test_without_ids_rows_pair_by_order_with_a_warning(bits, panel, clean):
    np.save("m.npy", panel.calls)
    run = bits("screen", "--matrix", "m.npy", "--pheno", "pheno.tsv")
    assert_same_paths(run, clean, by="marker_index")
    assert "paired by row order" in run.err
    np.save("m.npy", panel.calls[1:])
    bits("screen", "--matrix", "m.npy", "--pheno", "pheno.tsv").refused("61", "60", "--samples")


def test_id_lists_must_have_the_matrix_s_length(screen_matrix, panel):
    np.save("m.npy", panel.calls.T)
    screen_matrix("m.npy").refused("61", "40", "--transpose")


@pytest.mark.parametrize("sizes", ["1000000000000 10 1", "10 1000000000000 1", "61 40 1000000000000"])
def test_a_size_that_cannot_fit_is_refused_before_allocating(screen_matrix, sizes):
    Path("huge.mtx").write_text(f"%%MatrixMarket matrix coordinate integer general\n{sizes}\n1 1 1\n")
    screen_matrix("huge.mtx").refused("huge.mtx", "memory")


def test_bad_matrices_are_refused(screen_matrix, panel):
    np.save("objects.npy", np.array([[{}]]), allow_pickle=True)
    screen_matrix("objects.npy").refused("objects.npy", "real numbers")
    np.save("inf.npy", np.where(panel.calls == 1, np.inf, panel.calls))
    screen_matrix("inf.npy").refused("inf.npy", "infinite")
    Path("short.npy").write_bytes(Path("inf.npy").read_bytes()[:-8])
    screen_matrix("short.npy").refused("short.npy", "header promises")
    np.savez("dense.npz", panel.calls)
    screen_matrix("dense.npz").refused("dense.npz", "sparse")
    np.savez("wild.npz", format="csc", shape=[61, 40], data=[1], indices=[9999], indptr=[0] + [1] * 40)
    screen_matrix("wild.npz").refused("wild.npz")
    Path("wide.mtx").write_text("%%MatrixMarket matrix coordinate integer general\n61 40 0\n", encoding="utf-16")
    screen_matrix("wide.mtx").refused("wide.mtx", "ASCII")
    write_table("word.txt", [*panel.calls[:20], [0, 1, "AG", *[0] * 37], *panel.calls[21:]])
    screen_matrix("word.txt").refused("word.txt", "line 21", "column 3", "AG")
