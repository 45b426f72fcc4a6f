"""Made-up genes, written as the annotations of Ensembl, NCBI, Phytozome and TAIR lay them out."""

from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote


class Gene(NamedTuple):
    chrom: int
    start: int
    end: int
    strand: str
    gene_id: str


def random_genes(rng, count, length=12_000, longest=600):
    starts = rng.integers(1, length - longest, count).tolist()
    return [
        Gene(int(rng.integers(1, 3)), start, start + int(rng.integers(longest)), "+-"[start % 2], f"G{number}")
        for number, start in enumerate(starts)
    ]


def description_of(gene):
    return f"kinase; 5% like {gene.gene_id}, a=b"


def _line(sequence, kind, gene, attributes):
    return f"{sequence}\tsource\t{kind}\t{gene.start}\t{gene.end}\t.\t{gene.strand}\t.\t{attributes}"


def _exons(gene):
    return gene._replace(end=(gene.start + gene.end) // 2), gene._replace(start=(gene.start + gene.end) // 2)


def _gff3(sequence, gene, key, attributes, of_transcript="", kind="gene"):
    yield _line(sequence, kind, gene, f"ID={key};{attributes}")
    yield _line(sequence, "mRNA", gene, f"ID={key}.1;Parent={key}{of_transcript}")
    yield from (_line(sequence, "exon", exon, f"Parent={key}.1") for exon in _exons(gene))


def ensembl(genes, length):
    yield from ["##gff-version 3", *(f"##sequence-region   {chrom} 1 {length}" for chrom in (1, 2)), "#!genome-build X"]
    for gene in genes:
        name, text = gene.gene_id, quote(description_of(gene), " ")
        attributes = f"Name=n{name};biotype=protein_coding;description={text};gene_id={name}"
        yield from _gff3(gene.chrom, gene, f"gene:{name}", attributes, kind=("gene", "ncRNA_gene")[gene.end % 2])
        yield _line(gene.chrom, "biological_region", gene, "logic_name=cpg")
        yield "###"


def ncbi(genes, length):
    yield "##gff-version 3"
    for chrom in (1, 2):
        whole, sequence = Gene(chrom, 1, length, "+", ""), f"NC_05009{chrom}.1"
        yield _line(sequence, "region", whole, f"ID={sequence}:1..{length};chromosome={chrom};genome=chromosome")
        for gene in (gene for gene in genes if gene.chrom == chrom):
            product = f";product={quote(description_of(gene), ' ')}"
            yield from _gff3(sequence, gene, f"gene-{gene.gene_id}", f"Name=n{gene.gene_id};gbkey=Gene", product)
    # A scaffold that belongs to chromosome 1 has positions of its own.
    yield _line("NW_1.1", "region", whole, "ID=NW_1.1:1..9;chromosome=1;genome=genomic")
    yield from _gff3("NW_1.1", whole, "gene-LOC1", "Name=LOC1")


def phytozome(genes, length):
    yield from ("##gff-version 3", "##annot-version v3.1")
    for gene in genes:
        yield from _gff3(f"Chr{gene.chrom:02}", gene, gene.gene_id, f"Name=n{gene.gene_id};ancestorIdentifier=x")


def tair(genes, length):
    yield from (_line(f"Chr{at}", "chromosome", Gene(at, 1, length, ".", ""), f"ID=Chr{at}") for at in (1, 2))
    for gene in genes:
        kind = ("gene", "pseudogene", "transposable_element_gene")[gene.end % 3]
        yield from _gff3(f"Chr{gene.chrom}", gene, gene.gene_id, f"Note={kind};Name=n{gene.gene_id}", kind=kind)
        yield _line(f"Chr{gene.chrom}", "protein", gene, f"ID={gene.gene_id}.1-Protein;Derives_from={gene.gene_id}.1")
    yield from ("##FASTA", ">Chr1", "ACGT")


def gtf(genes, length, has_genes=True):
    yield "#!genome-build X"
    for gene in genes:
        names = f'gene_id "{gene.gene_id}"; gene_name "n{gene.gene_id}";'
        yield from [_line(f"chr{gene.chrom}", "gene", gene, names)] * has_genes
        for exon in _exons(gene)[:: 1 if gene.strand == "+" else -1]:
            yield _line(f"chr{gene.chrom}", "exon", exon, f'{names} transcript_id "{gene.gene_id}.1"; level 2;')


def gtf_of_exons(genes, length):
    return gtf(genes, length, False)


LAYOUTS = {layout.__name__: layout for layout in (ensembl, ncbi, phytozome, tair, gtf, gtf_of_exons)}


def write_annotation(path, genes, layout="ensembl", length=12_000):
    with Path(path).open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in LAYOUTS[layout](genes, length))
    return path
