"""What the report says, and in which order."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from bits_cli.errors import InputError, counted
from bits_cli.journal import Journal
from bits_cli.model.path.walk import SIZE_CAP
from bits_cli.report import figures
from bits_cli.report.markup import Markup, document, image, table, tag, warning
from bits_cli.results import schemas
from bits_cli.results.parquet import Provenance, provenance_of, read_result
from bits_cli.results.summaries import Row, cv_means, grouped
from bits_cli.tables.files import digest_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FILES = {
    "screened": (schemas.SCREENED, "screen"),
    "trace": (schemas.TRACE, "screen"),
    "proxies": (schemas.PROXIES, "screen"),
    "refined": (schemas.REFINED, "refine"),
    "models": (schemas.MODELS, "refine"),
    "cv": (schemas.CV, "cv"),
}
_MOST_ROWS = 2000
_TOP_MODELS = 10


class Report:
    def __init__(self, prefix: str, journal: Journal) -> None:
        self._prefix, self._journal = prefix, journal
        self.images: dict[str, bytes] = {}  # By the suffix that each would have as a file.
        present = {made_by for name, (_, made_by) in _FILES.items() if Path(f"{prefix}.{name}.parquet").exists()}
        if not present:
            raise InputError(f"{prefix}.screened.parquet does not exist. Give the --out prefix of a finished run.")
        self._about: dict[str, Provenance] = {}
        self._rows: dict[str, dict[str, list[Row]]] = {}
        for name, (schema, made_by) in _FILES.items():
            if made_by in present and (name != "proxies" or Path(f"{prefix}.proxies.parquet").exists()):
                result = read_result(prefix, f".{name}.parquet", schema, made_by)
                if self._about.setdefault(made_by, provenance_of(result)) != provenance_of(result):
                    raise InputError(
                        f"The files of `bits {made_by}` under {prefix} are from different runs. Run it again."
                    )
                self._rows[name] = grouped(_needed(name, result).to_pylist(), "trait")
        self._cautions = list(self._find_mixtures())
        for caution in self._cautions:
            journal.warn(caution)

    def _find_mixtures(self) -> Iterator[str]:
        """Results of different runs can share a prefix."""
        screen, refinement = self._about.get("screen"), self._about.get("refine")
        if screen and refinement and refinement.get("screen") is not None:
            is_older = refinement["created"] < screen["created"]
            if is_older or refinement.get("screen_run") not in (None, screen.get("run")):
                del self._about["refine"], self._rows["refined"], self._rows["models"]
                yield "The refinement belongs to an earlier or another screen, and is left out. Run bits refine again."
        first, *others = self._about
        for command in others:
            if set(map(digest_of, self._about[command]["inputs"])) != set(map(digest_of, self._about[first]["inputs"])):
                yield f"bits {command} had other input files than bits {first}. The page ends with their commands."

    def html(self) -> str:
        traits = list(dict.fromkeys(trait for name in ("trace", "models", "cv") for trait in self._rows.get(name, {})))
        title = f"bits report: {Path(self._prefix).name}"
        parts = [tag("h1", title), *self._overview(traits)]
        for number, trait in enumerate(traits, 1):
            parts.append(tag("h2", trait, id=f"trait{number}"))
            parts += [*self._screen(trait, number), *self._refinement(trait, number), *self._validation(trait, number)]
            self._journal.progress("Traits", number, len(traits))
        return document(title, [*parts, *self._sources()])

    def _of(self, name: str, trait: str) -> list[Row]:
        return self._rows.get(name, {}).get(trait, [])

    def _paths(self, trait: str) -> list[Row]:
        return [path for path in self._about.get("screen", {}).get("paths", []) if path["trait"] == trait]

    def _figure(self, name: str, number: int, text: str, height: float, draw: Callable[["Figure"], None]) -> Markup:
        png = self.images[f".trait{number}.{name}.png"] = figures.png(draw, height)
        return image(png, text)

    def _genome(self, markers: list[Row]) -> figures.Genome:
        return figures.Genome(self._about.get("screen", {}).get("chromosomes", {}), markers)

    def _overview(self, traits: list[str]) -> Iterator[Markup]:
        yield from map(warning, self._cautions)
        for command, about in self._about.items():
            for trait, reason in about.get("failed_traits", {}).items():
                yield warning(f"bits {command} could not analyse {trait}. {reason}")
        if len(traits) > 1:
            rows = [
                [tag("a", trait, href=f"#trait{number}"), *self._counts(trait)]
                for number, trait in enumerate(traits, 1)
            ]
            yield table(["trait", "samples", "markers", "screened", "first marker"], rows)

    def _counts(self, trait: str) -> list[object]:
        paths, screened = self._paths(trait), self._of("screened", trait)
        if not paths:
            return [None] * 4
        return [paths[0]["n"], paths[0]["p"], len(screened), screened[0]["snp"] if screened else None]

    def _screen(self, trait: str, number: int) -> Iterator[Markup]:
        paths, trace, screened = self._paths(trait), self._of("trace", trait), self._of("screened", trait)
        if not paths:
            return
        yield tag("h3", "Screen")
        yield tag("p", f"{len(screened):,} of {paths[0]['p']:,} markers were kept, on {paths[0]['n']:,} samples.")
        if any(path["stop_reason"] == SIZE_CAP for path in paths):
            yield warning("A path ended at the size cap, not by its rule. See --expected-hits and --max-size.")
        columns = {"lambda_expr": "path", "lambda": "λ", "w": "w", "size": "kept", "stop_reason": "stopped by"}
        yield from _listing(paths, columns)
        text = "The trace of each path, and the overlap among the paths"
        yield self._figure(
            "trace", number, text, 3.2, lambda figure: figures.traces_and_overlap(figure, trace, screened)
        )
        if not screened:
            yield tag("p", "No marker was kept: none improved on the empty model.")
            return
        genome, text = self._genome(screened), "The screened markers along the genome"
        yield self._figure(
            "genome", number, text, 3, lambda figure: figures.screened_on_genome(figure, genome, trace, screened)
        )
        columns = {"best_step": "step", **_MARKER, "effect_allele_freq": "frequency", "lambdas": "kept by"}
        if "proxies" in self._rows:
            proxies = grouped(self._of("proxies", trait), "marker_index")
            screened = [row | {"proxies": len(proxies.get(row["marker_index"], ()))} for row in screened]
            columns["proxies"] = "proxies"
        yield from _listing(screened, columns)

    def _refinement(self, trait: str, number: int) -> Iterator[Markup]:
        refined, models = self._of("refined", trait), self._of("models", trait)
        if not models:
            return
        yield tag("h3", "Refinement")
        likely = sum(row["pip"] > 0.5 for row in refined)
        best = counted(models[0]["size"], "marker")
        yield tag("p", f"The best model has {best}; {likely:,} have an inclusion probability above one half.")
        if refined:
            genome, text = self._genome(refined), "Inclusion probabilities along the genome"
            yield self._figure(
                "inclusion", number, text, 2.8, lambda figure: figures.inclusion_on_genome(figure, genome, refined)
            )
            yield from _listing(
                refined, {"pip": "probability", **_MARKER, "effect": "effect", "in_map": "in best model"}
            )
        in_best = set(models[0]["snps"])
        changes = [
            row
            | {
                "added": [name for name in row["snps"] if name not in in_best],
                "removed": [name for name in models[0]["snps"] if name not in row["snps"]],
            }
            for row in models
        ]
        columns = {"rank": "model", "weight": "weight", "log_posterior": "log posterior", "size": "size"}
        yield from _listing(changes, columns | {"added": "added to the best", "removed": "removed from it"})

    def _validation(self, trait: str, number: int) -> Iterator[Markup]:
        if rows := self._of("cv", trait):
            yield tag("h3", "Cross-validation")
            splits = counted(len(grouped(rows, "split")), "split")
            yield tag("p", f"{splits}, with {rows[0]['n_train']:,} training and {rows[0]['n_test']:,} test samples.")
            height = 1.2 + 0.35 * len(grouped(rows, "method"))
            yield self._figure(
                "cv", number, "Accuracy in each split", height, lambda figure: figures.cross_validation(figure, rows)
            )
            yield table(*cv_means(rows))

    def _sources(self) -> Iterator[Markup]:
        yield tag("h2", "Commands")
        for about in self._about.values():
            yield tag("p", tag("code", about["command"]), f" (bits {about['program_version']}, {about['created']})")


_MARKER = {"snp": "marker", "chrom": "chromosome", "pos": "position", "effect_allele": "effect allele"}


def _needed(name: str, result: pa.Table) -> pa.Table:
    if name == "models":
        return result.filter(result["rank"].to_numpy() <= _TOP_MODELS)
    return result.drop_columns("predictor") if name == "refined" else result


def _listing(rows: list[Row], columns: dict[str, str]) -> Iterator[Markup]:
    yield table(list(columns.values()), ([row[name] for name in columns] for row in rows[:_MOST_ROWS]))
    if len(rows) > _MOST_ROWS:
        yield tag("p", f"These are the first {_MOST_ROWS:,} of {len(rows):,} rows. The Parquet file has all.")
