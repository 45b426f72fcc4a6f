"""The genes of a GFF3 or GTF file, read line by line so that nothing else is held."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote

from bits_cli.errors import InputError, counted
from bits_cli.journal import Journal
from bits_cli.runtime import budget
from bits_cli.runtime.resources import Resources
from bits_cli.tables.files import Fingerprint, file_lines, fingerprint

_GTF_ATTRIBUTE = re.compile(r'([^\s;"]+) +(?:"([^"]*)"|([^\s;"]+))')
_GTF_GENE = re.compile(r'(?:^|[\s;])gene_id +(?:"([^"]*)"|([^\s;"]+))')
_GFF_START = re.compile(r'\s*[^\s;="]+=')
_NAMES = "symbol", "gene_name", "Name", "gene"  # The first of these that a gene has.
_DESCRIPTIONS = "description", "full_name", "Note", "product", "computational_description"
_TRANSCRIPTS = "mRNA", "transcript"
_SEQUENCES = "chromosome", "region", "scaffold", "supercontig"
_ORGANELLES = {"mitochondrion": "MT", "chloroplast": "Pt"}
_LONGEST_INTRON = 3_000_000  # Parts of a GTF gene that are further apart are copies under one name.
_GENE_BYTES = 700  # Beside its texts.


@dataclass(slots=True)
class Gene:
    gene_id: str
    name: str | None
    start: int  # From 1, and both ends are inside.
    end: int
    strand: str | None
    description: str | None


@dataclass
class Sequence:
    """A chromosome or a scaffold."""

    genes: list[Gene] = field(default_factory=list)
    length: int | None = None  # If the file states it.
    aliases: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Annotation:
    sequences: dict[str, Sequence]
    fingerprint: Fingerprint
    nbytes: int


def _attributes(text: str) -> dict[str, str]:
    """Of either format. The first value of a repeated key counts."""
    if _GFF_START.match(text):
        pairs = [
            (key.strip(), unquote(value.strip())) for key, _, value in (part.partition("=") for part in text.split(";"))
        ]
    else:
        pairs = [(key, quoted or plain) for key, quoted, plain in _GTF_ATTRIBUTE.findall(text)]
    return {key: value for key, value in reversed(pairs) if value}


def _first(attributes: dict[str, str], keys: tuple[str, ...]) -> str | None:
    return next((attributes[key] for key in keys if key in attributes), None)


class _Reader:
    def __init__(self, path: Path, resources: Resources) -> None:
        self._path, self._resources = path, resources
        self.sequences: dict[str, Sequence] = {}
        self.line = self.nbytes = 0
        self.from_parts = 0  # Genes that have no line of their own.
        self._by_id: dict[tuple[str, str], tuple[Gene, bool]] = {}  # With whether it has such a line.

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._path}, line {self.line}: {cause}. --genes takes GFF3 or GTF; check the file.")

    def _sequence(self, name: str) -> Sequence:
        if name not in self.sequences:
            self._spend(name)
            self.sequences[name] = Sequence()
        return self.sequences[name]

    def _spend(self, *texts: str | None) -> None:
        self.nbytes += _GENE_BYTES + 2 * sum(len(text or "") for text in texts)
        if budget.PROGRAM + self.nbytes > self._resources.memory:
            budget.require_to_read(self._resources, budget.PROGRAM + 2 * self.nbytes, f"Reading {self._path}")

    def _position(self, cell: str) -> int:
        if not (cell.isascii() and (cell := cell.strip()).isdecimal() and len(cell) < 19):
            self.refuse(f"the position {cell[:40]!r} is not a whole number")
        return int(cell)

    def _span(self, cells: list[str]) -> tuple[int, int]:
        if (start := self._position(cells[3])) > (end := self._position(cells[4])):
            self.refuse(f"the start {start:,} lies after the end {end:,}")
        return start, end

    def directive(self, words: list[str]) -> None:
        # A file for a part of a chromosome starts elsewhere, and its end is not the chromosome's.
        if len(words) == 4 and words[0] == "##sequence-region" and words[2] == "1" and words[3].isdecimal():
            self._sequence(words[1]).length = self._position(words[3])

    def feature(self, cells: list[str]) -> None:
        kind, text = cells[2], cells[8]
        if kind == "gene" or kind.endswith("_gene") or kind == "pseudogene" or text.startswith("ID=gene:"):
            self._gene(cells, _attributes(text))
        elif kind in _SEQUENCES:
            self._whole_sequence(cells, _attributes(text))
        elif "gene_id " in text and (found := _GTF_GENE.search(text)) and not _GFF_START.match(text):
            self._part(cells, found[1] or found[2])
        elif kind in _TRANSCRIPTS or "product=" in text:
            attributes = _attributes(text)
            if parent := self._by_id.get((cells[0], attributes.get("Parent", ""))):
                parent[0].description = parent[0].description or attributes.get("product")  # NCBI's place for it.
            elif kind in _TRANSCRIPTS:
                self._part(cells, attributes.get("Parent") or attributes.get("geneID") or attributes.get("ID"))

    def _add(self, cells: list[str], key: str, attributes: dict[str, str], has_line: bool) -> None:
        name, description = _first(attributes, _NAMES), _first(attributes, _DESCRIPTIONS)
        gene_id = attributes.get("gene_id") or key.removeprefix("gene:").removeprefix("gene-")
        gene = Gene(gene_id, name, *self._span(cells), cells[6] if cells[6] in ("+", "-") else None, description)
        self._spend(key, name, description)
        self._sequence(cells[0]).genes.append(gene)
        self._by_id[cells[0], key] = gene, has_line

    def _gene(self, cells: list[str], attributes: dict[str, str]) -> None:
        if (cells[0], attributes.get("Parent")) in self._by_id:  # A transcript of a pseudogene can have this type.
            return
        bare = cells[8] if re.fullmatch(r"[\w.:-]{2,}", cells[8]) else None  # As AUGUSTUS writes it.
        if not (key := _first(attributes, ("ID", "gene_id", "Name", "locus_tag")) or bare):
            self.refuse("the gene has no ID")
        if (known := self._by_id.get((cells[0], key))) and not known[1]:  # Its parts came first.
            genes = self.sequences[cells[0]].genes
            del genes[next(at for at in range(len(genes) - 1, -1, -1) if genes[at] is known[0])]
            self.from_parts -= 1
        elif known and (known[0].start, known[0].end) == self._span(cells):
            return
        self._add(cells, key, attributes, True)

    def _part(self, cells: list[str], key: str | None) -> None:
        gene, has_line = self._by_id.get((cells[0], key or ""), (None, False))
        if has_line or not key:
            return
        start, end = self._span(cells)
        if gene and max(start - gene.end, gene.start - end) < _LONGEST_INTRON:
            gene.start, gene.end = min(gene.start, start), max(gene.end, end)
        else:
            attributes = _attributes(cells[8])
            self._add(cells, key, {} if "Parent" in attributes else attributes, False)
            self.from_parts += 1

    def _whole_sequence(self, cells: list[str], attributes: dict[str, str]) -> None:
        """NCBI calls a chromosome by its accession, and gives its number here, as it does for its scaffolds."""
        if cells[3] != "1" or (cells[2] == "region" and "genome" not in attributes):
            return
        sequence, genome = self._sequence(cells[0]), attributes.get("genome", "")
        sequence.length = sequence.length or self._position(cells[4])
        number = attributes.get("chromosome") if genome == "chromosome" else _ORGANELLES.get(genome)
        sequence.aliases = [name for name in (number, *attributes.get("Alias", "").split(",")) if name]


def read_annotation(path: Path, resources: Resources, journal: Journal) -> Annotation:
    journal.progress("Reading the genes")
    reader, identity = _Reader(path, resources), fingerprint(path)
    for reader.line, line in enumerate(file_lines(path, resources), 1):
        if line.startswith((">", "##FASTA")):
            break
        if line.startswith("#"):
            reader.directive(line.split())
        elif len(cells := line.split("\t", 9)) >= 8 and cells[0]:
            reader.feature([*cells, ""])  # The attributes are optional in older files.
        elif line.strip() and not line.startswith(("track ", "browser ")):
            reader.refuse(f"it has {counted(len(cells), 'column')} between tabs, and not 9")
    if not (count := sum(len(sequence.genes) for sequence in reader.sequences.values())):
        raise InputError(f"{path} has no genes or transcripts. --genes takes a genome's annotation, as GFF3 or GTF.")
    parts = f" {reader.from_parts:,} of them have no line of their own, and span their parts." * bool(reader.from_parts)
    journal.note(f"{path}: {counted(count, 'gene')} on {counted(len(reader.sequences), 'sequence')}.{parts}")
    return Annotation(reader.sequences, identity, reader.nbytes)
