"""`--genes`, from the command to the report."""

from pathlib import Path

import numpy as np
import pytest

from tests.annotation_files import Gene, random_genes, write_annotation
from tests.data import write_table

GENES = random_genes(np.random.default_rng(1), 200)


@pytest.fixture
def annotated(loci):
    return lambda *flags: loci("--genes", write_annotation("g.gff3", GENES), *flags)


def page():
    return Path("bits.html").read_text(encoding="utf-8")


def test_the_nearest_gene_is_in_the_terminal_and_the_report(annotated):
    run = annotated("--scan", "--report")
    assert run.rows("loci")
    for lead in run.rows("loci"):
        own = [row for row in run.rows("genes") if row["locus"] == lead["locus"]]
        start, end = lead["region_start"], lead["region_end"]
        inside = [
            gene for gene in GENES if str(gene.chrom) == lead["chrom"] and gene.start <= end and gene.end >= start
        ]
        assert sorted(row["gene_id"] for row in own) == sorted(gene.gene_id for gene in inside)
        [line] = [line for line in run.err.splitlines() if f" {lead['snp']} " in line]
        assert line.endswith(f" {own[0]['name']}")
        assert f">{own[0]['name']}</td>" in page()
    assert "nearest gene" in page()
    assert run.about("genes")["genes"]["path"] == "g.gff3"


def test_the_report_finds_the_same_genes_later(annotated, loci, bits):
    expected = annotated().table("genes")
    loci()
    assert not Path("bits.genes.parquet").exists()
    assert bits("report", "bits", "--genes", "g.gff3").table("genes").equals(expected)
    assert bits("report", "bits").code == 0
    assert "nearest gene" in page()


def test_genes_of_another_run_are_left_out(annotated, loci, bits):
    annotated()
    stale = Path("bits.genes.parquet").read_bytes()
    loci("--coverage", 0.9)
    Path("bits.genes.parquet").write_bytes(stale)
    assert "The genes belong to another run" in bits("report", "bits").err
    assert "nearest gene" not in page()


def test_a_screen_has_no_regions(clean, bits):
    bits("report", "clean", "--genes", write_annotation("g.gff3", GENES)).refused("--genes", "Run bits loci")


def test_a_region_without_genes(loci):
    far = [Gene(chrom, 50_000, 50_100, "+", f"G{chrom}") for chrom in (1, 2)]
    assert loci("--genes", write_annotation("g.gff3", far, length=60_000), "--report").rows("genes") == []
    assert "The annotation has no gene in this region." in page()


def test_names_stay_text(loci):
    name = "<script>%1B[2J$\\x$"
    write_table("g.gff3", ([chrom, ".", "gene", 1, 12_000, ".", "+", ".", f"ID=a;Name={name}"] for chrom in (1, 2)))
    run = loci("--genes", "g.gff3", "--report")
    assert set(run.column("genes", "name")) == {"<script>\x1b[2J$\\x$"}
    assert "\x1b" not in run.err + run.log
    assert "<script>" not in page()


def test_a_joint_search_has_genes(annotated, families):
    noise = np.random.default_rng(1).normal(size=len(families.y)) * families.y.std() / 2
    run = annotated(
        "--pheno", families.write_columns("y.tsv", a=families.y, b=families.y + noise), "--joint", "--report"
    )
    assert set(run.column("genes", "trait")) == {"joint"}
    assert "nearest gene" in page()


def test_every_marker_of_a_region_has_its_r2_with_the_lead(loci, families):
    run = loci()
    calls = np.where(np.isnan(families.calls), np.nanmean(families.calls, axis=0), families.calls)
    leads, r2 = {row["locus"]: row for row in run.rows("loci")}, np.corrcoef(calls.T) ** 2
    for row in run.rows("ld"):
        assert row["r2"] == pytest.approx(r2[row["marker_index"], leads[row["locus"]]["marker_index"]], abs=1e-6)
    for lead in leads.values():
        linked = {row["pos"] for row in run.rows("ld") if row["region"] == lead["region"]}
        assert linked >= set(range(lead["region_start"], lead["region_end"] + 1, 100))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_report_names_the_allele_that_raises_the_trait(loci, families, sign):
    lead = loci("--pheno", families.write_columns("y.tsv", y=sign * families.y), "--report").rows("loci")[0]
    copies_of_a = families.calls[:, lead["marker_index"]]
    is_a = np.nansum((copies_of_a - np.nanmean(copies_of_a)) * sign * families.y) > 0
    assert f"Allele {'A' if is_a else 'G'} raises the trait, by {abs(lead['effect']):.3g} " in page()
