"""The results under a prefix, without those that belong to other runs."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.errors import InputError
from bits_cli.results import schemas
from bits_cli.results.parquet import Provenance, provenance_of, read_result
from bits_cli.results.summaries import Row, grouped
from bits_cli.tables.files import digest_of

_FILES = {
    "loci": (schemas.LOCI, "loci"),
    "credible": (schemas.CREDIBLE, "loci"),
    "classes": (schemas.CLASSES, "loci"),
    "screened": (schemas.SCREENED, "screen"),
    "trace": (schemas.TRACE, "screen"),
    "proxies": (schemas.PROXIES, "screen"),
    "refined": (schemas.REFINED, "refine"),
    "models": (schemas.MODELS, "refine"),
    "cv": (schemas.CV, "cv"),
}
_TOP_MODELS = 10


class Stored:
    def __init__(self, prefix: str) -> None:
        def exists(name: str) -> bool:
            return Path(f"{prefix}.{name}.parquet").exists()

        present = {made_by for name, (_, made_by) in _FILES.items() if exists(name)}
        if not present:
            raise InputError(
                f"{prefix}.screened.parquet does not exist, nor does {prefix}.loci.parquet. "
                "Give the --out prefix of a finished run."
            )
        self.about: dict[str, Provenance] = {}  # By command.
        self._rows: dict[str, dict[str, list[Row]]] = {}
        for name, (schema, made_by) in _FILES.items():
            if made_by in present and (name != "proxies" or exists(name)):
                result = read_result(prefix, f".{name}.parquet", schema, made_by)
                if self.about.setdefault(made_by, provenance_of(result)) != provenance_of(result):
                    raise InputError(
                        f"The files of `bits {made_by}` under {prefix} are from different runs. Run it again."
                    )
                self._rows[name] = grouped(_needed(name, result).to_pylist(), "trait")
        self._scan = read_result(prefix, ".scan.parquet", schemas.SCAN, "loci --scan") if exists("scan") else None
        runs = {about.get("run"): command for command, about in self.about.items()}
        self.scanned_by = None if self._scan is None else runs.get(provenance_of(self._scan)["run"])
        self.cautions = list(self._find_mixtures())

    def _find_mixtures(self) -> Iterator[str]:
        if self._scan is not None and not self.scanned_by:
            yield "The scan belongs to another run, and is left out. Pass --scan again."
        screen, refinement = self.about.get("screen"), self.about.get("refine")
        if screen and refinement and refinement.get("screen") is not None:
            is_older = refinement["created"] < screen["created"]
            if is_older or refinement.get("screen_run") not in (None, screen.get("run")):
                del self.about["refine"], self._rows["refined"], self._rows["models"]
                yield "The refinement belongs to an earlier or another screen, and is left out. Run bits refine again."
        first, *others = self.about
        for command in others:
            if set(map(digest_of, self.about[command]["inputs"])) != set(map(digest_of, self.about[first]["inputs"])):
                yield f"bits {command} had other input files than bits {first}. The page ends with their commands."

    @property
    def traits(self) -> list[str]:
        with_loci = [entry["trait"] for entry in self.about.get("loci", {}).get("traits", [])]
        others = [trait for name in ("trace", "models", "cv") for trait in self._rows.get(name, {})]
        return list(dict.fromkeys(with_loci + others))

    def has(self, name: str) -> bool:
        return name in self._rows

    def rows(self, name: str, trait: str) -> list[Row]:
        return self._rows.get(name, {}).get(trait, [])

    def entries(self, command: str, trait: str) -> list[Row]:
        """What the provenance says of the trait: for a screen, one entry for each path."""
        entries = self.about.get(command, {}).get("paths" if command == "screen" else "traits", [])
        return [entry for entry in entries if entry["trait"] == trait]

    def scan(self, command: str, trait: str) -> pa.Table | None:
        """The markers that this command tested."""
        if self._scan is None or self.scanned_by != command:
            return None
        own = self._scan.select(["marker_index", "chrom", "pos", "neg_log10_p"])
        own = own.filter(pc.and_(pc.equal(self._scan["trait"], trait), own["neg_log10_p"].is_valid()))
        return own.combine_chunks() if len(own) else None

    @property
    def chromosomes(self) -> dict[str, int]:
        return next((about["chromosomes"] for about in self.about.values() if "chromosomes" in about), {})


def _needed(name: str, result: pa.Table) -> pa.Table:
    if name == "models":
        return result.filter(result["rank"].to_numpy() <= _TOP_MODELS)
    return result.drop_columns("predictor") if name == "refined" else result
