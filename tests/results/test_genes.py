"""The genes of a region, against an overlap by brute force."""

import gzip
import os
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bits_cli.errors import InputError
from bits_cli.journal import Journal
from bits_cli.results.genes import Genes
from bits_cli.runtime.resources import Resources
from tests.annotation_files import LAYOUTS, Gene, description_of, random_genes, write_annotation
from tests.data import bgzip, seeds
from tests.running import need


def opened(path, last_positions, memory=2**31):
    journal = Journal()
    return Genes(Path(path), last_positions, Resources(1, memory), journal), journal.record()["warnings"]


def check(path, genes, rng):
    """Random regions, of which half end at a gene's very first or last base. Gives the rows."""
    loci, credible, expected = [], [], []
    for locus, at in enumerate(rng.integers(len(genes), size=20).tolist()):
        chrom, width = str(genes[at].chrom), int(rng.integers(1, 20 * (genes[at].end - genes[at].start + 9)))
        start = max(
            [genes[at].end, genes[at].end + 1, genes[at].start - width, genes[at].start - width // 2][at % 4], 1
        )
        places = [*rng.integers(start, start + width, 4).tolist(), genes[at].start, genes[at].end + 1]
        members = list(zip(places, rng.dirichlet(np.ones(6)).tolist(), strict=True))
        row = {"trait": "t", "locus": locus, "chrom": chrom}
        loci.append(row | {"pos": places[0], "region_start": start, "region_end": start + width})
        credible += [row | {"pos": pos, "pip": pip} for pos, pip in members]
        credible.append(row | {"chrom": "other", "pos": places[0], "pip": 0.5})
        for gene in genes:
            if str(gene.chrom) == chrom and max(gene.start, start) <= min(gene.end, start + width):
                inside = range(gene.start, gene.end + 1)
                distance = 0 if places[0] in inside else min(abs(places[0] - end) for end in (gene.start, gene.end))
                pip = round(sum(pip for pos, pip in members if pos in inside), 9)
                expected.append((locus, distance, gene.gene_id, gene.start, gene.end, gene.strand, pip))
    table = opened(path, {})[0].table(pa.Table.from_pylist(loci), pa.Table.from_pylist(credible))
    names = "locus", "distance", "gene_id", "start", "end", "strand"
    found = [(*(row[name] for name in names), round(row["pip"], 9)) for row in table.to_pylist()]
    assert expected
    assert sorted(found) == sorted(expected)
    assert [row[:2] for row in found] == sorted(row[:2] for row in found)
    return table.to_pylist()


@pytest.mark.parametrize("layout", LAYOUTS)
@given(seeds, st.sampled_from([bytes, gzip.compress, bgzip]))
def test_generated_annotations(layout, seed, pack):
    rng = np.random.default_rng(seed)
    path = Path(write_annotation("genes", genes := random_genes(rng, 30), layout))
    path.write_bytes(pack(path.read_bytes()))
    for row in check(path, genes, rng):
        assert row["name"] == f"n{row['gene_id']}"
        assert layout not in ("ensembl", "ncbi") or row["description"] == description_of(genes[int(row["gene_id"][1:])])


@pytest.mark.parametrize(
    "name",
    [
        *("dmel-all-no-analysis-r5.49_50k_lines.gff", "FBgn0031208.gff", "gff_example1.gff3.gz", "ncbi_gff3.txt"),
        *("gencode-v19.gtf", "ensembl_gtf.txt", "FBgn0031208.gtf", "sharr.gtf"),
    ],
)
def test_real_annotations(name):
    folder = os.environ.get("BITS_TEST_ANNOTATIONS")
    need(folder, "BITS_TEST_ANNOTATIONS does not name gffutils/test/data (Debian package python3-gffutils)")
    path, spans = Path(folder, name), {}
    with (gzip.open if name.endswith(".gz") else open)(path, "rt") as file:
        features = [cells for line in file if len(cells := line.rstrip().split("\t")) == 9]
    for cells in [cells for cells in features if cells[2] in ("gene", "pseudogene")] or features:
        key = re.search(r'(?:\bID=|gene_id "|locus_tag=)([^;"]+)', cells[8])[1]
        copy = cells[3] if "gene" in cells[2] else None  # Old files give one ID to several genes.
        spans.setdefault((cells[0], cells[6], key, copy), []).extend(map(int, cells[3:5]))
    genes = [Gene(chrom, min(own), max(own), strand, key) for (chrom, strand, key, _), own in spans.items()]
    check(path, genes, np.random.default_rng(1))


GENES = [Gene(1, 100, 200, "+", "A"), Gene(2, 11_000, 11_500, "-", "B")]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("names", [("1", "2"), ("chr1", "chr2"), ("Chr01", "Chr02")])
def test_the_names_of_chromosomes_match(layout, names):
    assert opened(write_annotation("g", GENES, layout), dict.fromkeys([*names, "0"], 12_000))[1] == []


def test_names_that_do_not_match_are_given():
    [warning] = opened(write_annotation("g", GENES, "phytozome"), {"1": 500, "Gm02": 500})[1]
    assert "no genes on 1 of the markers' 2 chromosomes ('Gm02')" in warning
    assert "'Chr01', 'Chr02'" in warning


@pytest.mark.parametrize(("layout", "last"), [("ensembl", 12_001), ("ncbi", 12_001), ("tair", 12_001), ("gtf", 10**7)])
def test_markers_beyond_the_end_suggest_another_assembly(layout, last):
    [warning] = opened(write_annotation("g", GENES, layout), {"1": 12_000, "2": last})[1]
    assert f"'2' has a marker at {last:,}" in warning
    assert "different assemblies" in warning


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\t100\t200\tA\n", "line 1: it has 4 columns"),
        ("#\n1\t.\tgene\t1e3\t2000\t.\t+\t.\tID=A\n", "line 2: the position '1e3'"),
        ("1\t.\tgene\t300\t200\t.\t+\t.\tID=A\n", "the start 300 lies after the end 200"),
        ("1\t.\tgene\t100\t200\t.\t+\t.\t.\n", "the gene has no ID"),
        ("1\t.\tgene\t100\t200\t.\t+\t.\n", "the gene has no ID"),
        ("1\t.\trepeat\t100\t200\t.\t+\t.\tID=A\n", "has no genes or transcripts"),
    ],
)
def test_refusals(text, words):
    Path("g").write_text(text)
    with pytest.raises(InputError, match=words):
        opened("g", {})


def test_more_genes_than_fit_are_refused():
    write_annotation("g", random_genes(np.random.default_rng(1), 3000))
    with pytest.raises(InputError, match="--memory"):
        opened("g", {}, memory=2**20)
