"""The results under a prefix, without those that belong to other runs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.errors import InputError
from bits_cli.journal import Journal
from bits_cli.options import JOINT
from bits_cli.report.findings import has_regions
from bits_cli.results.genes import Genes
from bits_cli.results.parquet import read_result
from bits_cli.results.provenance import (
    KEY,
    Analysis,
    GenomeWide,
    JointEntry,
    LociEntry,
    LociRun,
    PathEntry,
    RefineRun,
    ScreenRun,
)
from bits_cli.results.registry import TABLES, path_of
from bits_cli.results.summaries import Row, grouped
from bits_cli.runtime.resources import Resources
from bits_cli.tables.files import digest_of

# Two are apart: either of two commands makes the scan, which is too large for rows, and the genes can come later.
_FILES = {name: entry for name, entry in TABLES.items() if entry.in_report and name not in ("scan", "genes")}
_TOP_MODELS = 10


class Stored:
    def __init__(self, prefix: str, has_other_genes: bool = False) -> None:
        self.prefix = prefix

        def exists(name: str) -> bool:
            return path_of(prefix, name).exists()

        present = {command for name, entry in _FILES.items() if exists(name) for command in entry.made_by}
        if not present:
            raise InputError(
                f"{prefix}.screened.parquet does not exist, nor does {prefix}.loci.parquet. "
                "Give the --out prefix of a finished run."
            )
        self.about: dict[str, Analysis] = {}  # By command.
        self._rows: dict[str, dict[str, list[Row]]] = {}
        for name, entry in _FILES.items():
            if present.intersection(entry.made_by) and (not entry.is_optional or exists(name)):
                result = read_result(prefix, name)
                about = Analysis.of(result)
                if self.about.setdefault(about.made_by, about) != about:
                    raise InputError(
                        f"The files of `bits {about.made_by}` under {prefix} are from different runs. Run it again."
                    )
                self._rows[name] = grouped(_needed(name, result).to_pylist(), "trait")
        self._scan = read_result(prefix, "scan") if exists("scan") else None
        runs = {about.run: command for command, about in self.about.items()}
        self.scanned_by = None if self._scan is None else runs.get(Analysis.of(self._scan).run)
        self.cautions = list(self._find_mixtures())
        if self.loci and exists("genes") and not has_other_genes:
            self._use_genes(read_result(prefix, "genes"))

    def _use_genes(self, genes: pa.Table) -> None:
        about, run = LociRun.of(genes), self.about["loci"]
        if (about.run, about.created) == (run.run, run.created):
            self.about["loci"], self._rows["genes"] = about, grouped(genes.to_pylist(), "trait")
        else:
            self.cautions.append("The genes belong to another run, and are left out. Pass --genes again.")

    def find_genes(self, path: Path, resources: Resources, journal: Journal) -> pa.Table:
        """For the page. The table has the loci's provenance, with the annotation and its warnings."""
        if not self.loci or not all(map(has_regions, self.loci.traits)):
            raise InputError(
                f"--genes lists the genes in the regions of loci, and {self.prefix} has none. Run bits loci."
            )
        genes = Genes(path, self.loci.chromosomes, resources, journal)
        table = genes.table(read_result(self.prefix, "loci"), read_result(self.prefix, "credible"))
        about = replace(
            self.loci, genes=genes.fingerprint, warnings=[*self.loci.warnings, *journal.record()["warnings"]]
        )
        self._use_genes(table := table.replace_schema_metadata({KEY: about.to_json()}))
        return table

    def _find_mixtures(self) -> Iterator[str]:
        if self._scan is not None and not self.scanned_by:
            yield "The scan belongs to another run, and is left out. Pass --scan again."
        screen, refinement = self.about.get("screen"), self.about.get("refine")
        if isinstance(screen, ScreenRun) and isinstance(refinement, RefineRun) and refinement.screen is not None:
            is_older = refinement.created < screen.created
            if is_older or refinement.screen_run not in (None, screen.run):
                del self.about["refine"], self._rows["refined"], self._rows["models"]
                yield "The refinement belongs to an earlier or another screen, and is left out. Run bits refine again."
        first, *others = self.about
        for command in others:
            if set(map(digest_of, self.about[command].inputs)) != set(map(digest_of, self.about[first].inputs)):
                yield f"bits {command} had other input files than bits {first}. The page ends with their commands."

    @property
    def loci(self) -> LociRun | None:
        return about if isinstance(about := self.about.get("loci"), LociRun) else None

    @property
    def joint(self) -> JointEntry | None:
        return self.loci.joint if self.loci else None

    @property
    def traits(self) -> list[str]:
        with_loci = [entry["trait"] for entry in self.loci.traits] if self.loci else []
        others = [trait for name in ("trace", "models", "cv") for trait in self._rows.get(name, {})]
        return list(dict.fromkeys(with_loci + others))

    def has(self, name: str) -> bool:
        return name in self._rows

    def rows(self, name: str, trait: str) -> list[Row]:
        return self._rows.get(name, {}).get(trait, [])

    def fit(self, trait: str) -> LociEntry | None:
        return next((entry for entry in self.loci.traits if entry["trait"] == trait), None) if self.loci else None

    def paths(self, trait: str) -> list[PathEntry]:
        about = self.about.get("screen")
        return [path for path in about.paths if path["trait"] == trait] if isinstance(about, ScreenRun) else []

    def scan(self, command: str, trait: str) -> pa.Table | None:
        """The markers that this command tested."""
        if self._scan is None or self.scanned_by != command:
            return None
        own = self._scan.select(["snp", "marker_index", "chrom", "pos", "neg_log10_p"])
        if command == "loci" and self.joint and trait == JOINT:
            return _best_of_scans(own.filter(own["neg_log10_p"].is_valid()), len(self.joint["traits"]))
        own = own.filter(pc.and_(pc.equal(self._scan["trait"], trait), own["neg_log10_p"].is_valid()))
        return own.combine_chunks() if len(own) else None

    @property
    def chromosomes(self) -> dict[str, int]:
        return next((about.chromosomes for about in self.about.values() if isinstance(about, GenomeWide)), {})


def _needed(name: str, result: pa.Table) -> pa.Table:
    if name == "models":
        return result.filter(result["rank"].to_numpy() <= _TOP_MODELS)
    return result.drop_columns("predictor") if name == "refined" else result


def _best_of_scans(scan: pa.Table, traits: int) -> pa.Table:
    """Each marker's smallest p-value, times the number of traits."""
    keys = ["marker_index", "snp", "chrom", "pos"]
    best = scan.group_by(keys, use_threads=False).aggregate([("neg_log10_p", "max")]).sort_by("marker_index")
    heights = pc.max_element_wise(pc.subtract(best["neg_log10_p_max"], float(np.log10(traits))), 0.0)
    return best.select(keys).append_column("neg_log10_p", heights).combine_chunks()
