from pathlib import Path

import numpy as np
import pytest

from tests.data import write_table
from tests.reference_mixed import kinship
from tests.running import assert_same_paths


@pytest.fixture
def screen(bits, families):
    return lambda *flags: bits(
        "screen", "--bfile", "kin", "--lambda", 5, "--stop", "size", "--max-size", 6, "--kinship", *flags
    )


def labelled(matrix, ids, corner=("ID",), header=True, labels=True):
    rows = [[*([name] if labels else []), *row] for name, row in zip(ids, matrix, strict=True)]
    return [[*corner, *ids], *rows] if header else rows


def write_gcta(matrix, ids):
    matrix[np.tril_indices(len(ids))].astype("<f4").tofile("k.grm.bin")
    write_table("k.grm.id", [[0, name] for name in ids])
    return "k.grm.bin"


def write_plink(matrix, ids):
    write_table("k.rel.id", [["#IID"], *([name] for name in ids)])
    return write_table("k.rel", matrix)


FORMS = {
    "labelled": lambda k, ids: write_table("k.tsv", labelled(k, ids)),
    "pandas": lambda k, ids: write_table("k.csv", labelled(k, ids, [""]), ","),
    "R": lambda k, ids: write_table("k.txt", labelled(k, ids, []), " "),
    "GAPIT": lambda k, ids: write_table("k.txt", labelled(k, ids, header=False)),
    "TASSEL": lambda k, ids: write_table("k.txt", [["##Matrix"], [len(k)], *labelled(k, ids, header=False)]),
    "header only": lambda k, ids: write_table("k.txt", labelled(k, ids, [], labels=False)),
    "columns in another order": lambda k, ids: write_table(
        "k.txt", [["ID", *ids[::-1]], *labelled(k[:, ::-1], ids, header=False)]
    ),
    "GCTA": write_gcta,
    "PLINK": write_plink,
}


@pytest.mark.parametrize("are_numbers", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_file_is_joined_by_id_whatever_its_scale(screen, families, form, are_numbers):
    if are_numbers:
        families.iids = [str(1000 + row) for row in range(150)]
        families.write_bed("kin")
    order = np.random.default_rng(1).permutation(151)
    matrix = np.pad(3 * kinship(families.calls) + 1, (0, 1), constant_values=1)[np.ix_(order, order)]
    path = FORMS[form](matrix, [[*families.iids, "77"][row] for row in order])
    run = screen(path, "--out", "file")
    assert_same_paths(run, screen("markers"), tolerance=1e-4)
    assert run.about()["kinship"] == path


def test_gemma_has_no_ids(screen, families):
    run = screen(write_table("k.cXX.txt", kinship(families.calls)), "--out", "file")
    assert "in the order of kin.fam" in run.err
    assert_same_paths(run, screen("markers"), tolerance=1e-5)
    screen(write_table("k.cXX.txt", kinship(families.calls[1:]))).refused("149", "150", "no sample IDs")


def test_samples_that_the_file_lacks_are_left_out(screen, families):
    run = screen(FORMS["labelled"](kinship(families.calls[2:]), families.iids[2:]))
    assert "lacks 2 genotyped samples" in run.err
    assert run.about()["paths"][0]["n"] == 148


def test_bad_matrices(screen, families):
    k, ids = kinship(families.calls), families.iids
    screen(write_table("k.tsv", labelled(np.tril(k), ids))).refused("not symmetric", "'L0x'")
    screen(write_table("k.tsv", labelled(k, ids)[:-3])).refused("147 rows", "150 columns")
    screen(write_table("k.tsv", labelled(np.where(k == k[3, 5], np.nan, k), ids))).refused("line 5", "'NA'")
    distances = np.add.outer(np.diag(k), np.diag(k)) - 2 * k
    screen(write_table("k.tsv", labelled(distances, ids))).refused("negative eigenvalues", "distances")
    spoilt = k.copy()
    spoilt[0, 1] = spoilt[1, 0] = 4
    screen(write_table("k.tsv", labelled(spoilt, ids))).refused("negative eigenvalues")
    assert "taken as 0" in screen(write_table("k.tsv", labelled(k - 0.01 * np.eye(150), ids))).err
    Path(write_gcta(k, ids)).write_bytes(b"1234")
    screen("k.grm.bin").refused("4 bytes", "45300")
    screen("marker").refused("markers, none")
