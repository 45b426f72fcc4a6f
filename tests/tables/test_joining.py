"""Joining tables to the genotyped samples."""

from dataclasses import replace

import numpy as np
import pytest

from tests.data import write_table
from tests.running import assert_same_paths


def test_rows_are_joined_by_id_and_drops_are_counted(bits, screen, panel):
    rows = list(zip(panel.iids, panel.y, strict=True))
    rows[3] = rows[3][0], np.nan
    write_table("p.tsv", [["IID", "height"], ["ghost", 1.0], *rows[:1:-1]])
    run = screen("--pheno", "p.tsv")
    panel.take([2, *range(4, 61)]).write_bed("part")
    assert_same_paths(run, bits("screen", "--bfile", "part"))
    assert "1 dropped for having no genotypes" in run.log
    assert "58 samples analysed. Dropped: 2 not in p.tsv; 1 with the trait missing" in run.log


def test_fid_zero_matches_fid_equal_to_iid(screen, panel, clean):
    write_table("p.tsv", [["FID", "IID", "height"], *zip(panel.iids, panel.iids, panel.y, strict=True)])
    assert_same_paths(screen("--pheno", "p.tsv"), clean)


def test_an_iid_in_two_families_needs_the_fid(screen, panel, clean):
    fids, iids = [str(1 + row % 2) for row in range(61)], [str(1 + row // 2) for row in range(61)]
    twice = replace(panel, iids=iids)
    twice.write_bed("geno", fids)
    write_table("p.tsv", [["FID", "IID", "height"], *list(zip(fids, iids, panel.y, strict=True))[::-1]])
    assert_same_paths(screen("--pheno", "p.tsv"), clean)
    screen("--pheno", twice.write_columns("p.tsv", height=panel.y)).refused("p.tsv", "ambiguous", "FID")


@pytest.mark.parametrize("header", [[["IID", "height"]], []])
def test_ids_are_text(screen, panel, clean, header):
    odd = ["007", "7", "1e3", "1000", "33-16", "4226", "4226.0", "NA", "nan", "-9"]
    renamed = replace(panel, iids=odd + panel.iids[len(odd) :])
    renamed.write_bed("geno")
    rows = list(zip(renamed.iids, panel.y, strict=True))
    assert_same_paths(screen("--pheno", write_table("p.tsv", [*header, *rows[9::-1], *rows[10:]])), clean)


def test_near_matches_are_joined_only_on_request(screen, panel, clean):
    replace(panel, iids=["B73", "MO17", *panel.iids[2:]]).write_bed("geno")
    replace(panel, iids=["b73", "Mo 17", *panel.iids[2:]]).write_columns("p.tsv", height=panel.y)
    run = screen("--pheno", "p.tsv")
    assert run.about()["paths"][0]["n"] == 59
    assert all(word in run.err for word in ("Warning", "2 IDs", "b73 ~ B73", "Mo 17 ~ MO17", "--loose-ids"))
    assert_same_paths(screen("--pheno", "p.tsv", "--loose-ids"), clean)


def test_ambiguous_near_matches_are_never_joined(screen, panel):
    replace(panel, iids=["B73", "B-73", *panel.iids[2:]]).write_bed("geno")
    replace(panel, iids=["b73", "other", *panel.iids[2:]]).write_columns("p.tsv", height=panel.y)
    run = screen("--pheno", "p.tsv", "--loose-ids")
    assert run.about()["paths"][0]["n"] == 59
    assert "ambiguous" in run.err


def test_no_id_in_common(screen, panel):
    replace(panel, iids=[f"other{row}" for row in range(61)]).write_columns("p.tsv", height=panel.y)
    screen("--pheno", "p.tsv").refused("no sample in common", "other0", "L0x")


@pytest.mark.parametrize("name", ["IID", "iid", "taxa", "Sample", "ID", "line", "GENOTYPE", "accession"])
def test_the_id_column_is_found_by_its_header(screen, panel, clean, name):
    write_table("p.tsv", [["height", name], *zip(panel.y, panel.iids, strict=True)])
    flags = ["--id-column", name] if name == "accession" else []
    assert_same_paths(screen("--pheno", "p.tsv", *flags), clean)


def test_replicates_are_averaged_only_on_request(screen, panel, clean):
    rows = [[iid, value + shift] for shift in (-1, np.nan, 1) for iid, value in zip(panel.iids, panel.y, strict=True)]
    write_table("p.tsv", [["IID", "height"], *rows])
    screen("--pheno", "p.tsv").refused("'L0x'", "lines 2, 63, 124", "--average-replicates")
    assert_same_paths(screen("--pheno", "p.tsv", "--average-replicates"), clean)


def test_tassel_replicates(bits, public_data):
    folder = public_data / "maize282"
    inputs = ["screen", "--hapmap", folder / "mdp_genotype.hmp.txt", "--pheno", folder / "mdp_phenotype.txt"]
    bits(*inputs).refused("several rows", "--average-replicates")
    run = bits(*inputs, "--average-replicates", "--lambda", "n/p")
    assert [path["trait"] for path in run.about()["paths"]] == ["EarHT", "dpoll", "EarDia"]


def test_a_sample_twice_in_the_fam_is_refused(screen, panel):
    replace(panel, iids=[*panel.iids[:-1], "L0x"]).write_bed("geno")
    screen().refused("geno.fam", "more than once", "L0x")
