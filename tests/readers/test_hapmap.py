import gzip
import sys
from pathlib import Path

import pytest

from tests.running import assert_same_paths


def edit_line(path, start, edit):
    lines = [line.split("\t") for line in Path(path).read_text().splitlines()]
    Path(path).write_text("".join("\t".join(edit(line) if start in line[:3] else line) + "\n" for line in lines))


@pytest.mark.parametrize(
    "letters", [("GG", "AG", "AA", "NN"), ("GG", "GA", "AA", "--"), ("G", "R", "A", "N"), ("G", "R", "A", "-")]
)
def test_hapmap_calls(bits, panel, clean, letters):
    panel.write_hapmap("geno.hmp.txt", letters)
    Path("geno.hmp.txt.gz").write_bytes(gzip.compress(Path("geno.hmp.txt").read_bytes()))
    for name in ("geno.hmp.txt", "geno.hmp.txt.gz"):
        run = bits("screen", "--hapmap", name, "--pheno", "pheno.tsv")
        assert_same_paths(run, clean)
        assert run.rows("screened") == clean.rows("screened")


def test_hapmap_sites_with_three_alleles_are_skipped(bits, screen, panel):
    edit_line(panel.write_hapmap("g.hmp"), "snp3", lambda cells: [*cells[:-1], "TT"])
    run = bits("screen", "--hapmap", "g.hmp", "--pheno", "pheno.tsv")
    Path("one").write_text("snp3\n")
    assert_same_paths(run, screen("--exclude", "one"), by="marker_index")
    assert "1 with more than two alleles" in run.log


@pytest.mark.parametrize(
    ("edit", "words"),
    [(lambda cells: cells[:-2], ["one call for each"]), (lambda cells: [*cells[:-1], "2"], ["L60x", "'2'"])],
)
def test_broken_hapmap(bits, panel, edit, words):
    edit_line(panel.write_hapmap("g.hmp"), "snp3", edit)
    bits("screen", "--hapmap", "g.hmp", "--pheno", "pheno.tsv").refused("g.hmp", "line 5", *words)


def test_an_indel_heterozygote_in_one_letter(bits, panel, clean):
    path = Path(panel.write_hapmap("g.hmp", ("-", "0", "A", "N")))
    path.write_text(path.read_text().replace("G/A", "-/A"))
    assert_same_paths(bits("screen", "--hapmap", path, "--pheno", "pheno.tsv"), clean)


def test_a_marker_without_an_id_is_a_dot(bits, panel, clean):
    panel.snps[clean.column("screened", "marker_index")[0]] = ""
    run = bits("screen", "--hapmap", panel.write_hapmap("g.hmp"), "--pheno", "pheno.tsv")
    assert run.column("screened", "snp") == [".", *clean.column("screened", "snp")[1:]]


@pytest.mark.parametrize(
    ("module", "name", "flags"),
    [
        ("cyvcf2", "vcf", ["--vcf", "g.bcf"]),
        ("pgenlib", "pgen", ["--pgen", "g.pgen"]),
        ("python_calamine", "excel", ["--bfile", "geno", "--pheno", "p.xlsx"]),
        ("distributed", "cluster", ["--bfile", "geno", "--workers", "2"]),
        ("pandas_plink", "pandas-plink", ["--bfile", "geno"]),
    ],
)
def test_an_absent_extra_gives_its_install_command(bits, panel, monkeypatch, module, name, flags):
    monkeypatch.setitem(sys.modules, module, None)
    Path("g.bcf").write_bytes(b"BCF\x02\x02")
    Path("p.xlsx").write_bytes(b"PK\x03\x04")
    if name == "pandas-plink":
        Path("geno.bed").write_bytes(b"\x6c\x1b\x00" + bytes(61 * 10))
    bits("screen", *flags).refused(f"pip install '.[{name}]'")
