"""What the report says, and in which order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from bits_cli.errors import counted
from bits_cli.journal import Journal
from bits_cli.model.path.walk import SIZE_CAP
from bits_cli.options import BINOMIAL, JOINT
from bits_cli.report import association, canvas, figures, findings, genes, joint, regional
from bits_cli.report.genome import Genome, outline
from bits_cli.report.markup import Markup, document, image, table, tag, warning
from bits_cli.report.methods_text import methods_paragraph
from bits_cli.report.stored import Stored
from bits_cli.results.provenance import LociRun, ScreenRun
from bits_cli.results.summaries import SURE, Row, ShownRegion, by_region, cv_means, grouped, with_nearest_genes

_MOST_ROWS = 2000
_WARNINGS_ON_TOP = 3
_MOST_REGIONS = 300  # In the whole page, so that it stays small and quick.
_MARKER = {"snp": "marker", "chrom": "chromosome", "pos": "position", "effect_allele": "effect allele"}


class Report:
    def __init__(self, stored: Stored, journal: Journal) -> None:
        self._prefix, self._journal, self._stored = stored.prefix, journal, stored
        self.images: dict[str, bytes] = {}  # By the suffix that each would have as a file.
        for caution in self._stored.cautions:
            journal.warn(caution)

    def html(self) -> str:
        traits, title = self._stored.traits, f"bits report: {Path(self._prefix).name}"
        parts = [tag("h1", title), *self._overview(traits), *self._joint()]
        for number, trait in enumerate(traits, 1):
            self._journal.progress("Report", number - 1, len(traits))
            parts.append(tag("h2", trait, id=f"trait{number}"))
            for section in (self._loci, self._screen, self._refinement, self._validation):
                parts += section(trait, number)
        return document(title, [*parts, *self._about_the_runs()])

    def _figure(
        self, name: str, number: int, text: str, height: float, draw: Callable[[canvas.Figure], None], width: float = 9
    ) -> Markup:
        """Number 0 is for all traits."""
        png = self.images[f".trait{number}.{name}.png" if number else f".{name}.png"] = canvas.png(draw, width, height)
        return image(png, text)

    def _genome(self, markers: list[Row]) -> Genome:
        return Genome(self._stored.chromosomes, markers)

    def _overview(self, traits: list[str]) -> Iterator[Markup]:
        stored = self._stored
        yield from map(warning, stored.cautions)
        for command, about in stored.about.items():
            for trait, reason in about.failed_traits.items():
                yield warning(f"bits {command} could not analyse {trait}. {reason}")
        warnings = list(dict.fromkeys(text for about in stored.about.values() for text in about.warnings))
        yield from map(warning, warnings[:_WARNINGS_ON_TOP])
        if len(warnings) > _WARNINGS_ON_TOP:
            yield tag("p", tag("a", f"All {len(warnings):,} warnings", href="#runs"), " are at the end of the page.")
        if len(traits) < 2:
            return
        rows = [self._summary(trait, number) for number, trait in enumerate(traits, 1)]
        yield from _listing(rows, {name: name for name in rows[0] if any(row[name] is not None for row in rows)})
        loci = {trait: stored.rows("loci", trait) for trait in traits[:200]}
        if every := [row for own in loci.values() for row in own]:
            draw = partial(association.loci_of_traits, genome=self._genome(every), loci=loci)
            yield self._figure("loci", 0, "The loci of every trait", 1.2 + 0.14 * len(loci), draw)

    def _summary(self, trait: str, number: int) -> Row:
        stored = self._stored
        fitted, paths = stored.fit(trait), stored.paths(trait)
        loci, screened = stored.rows("loci", trait), stored.rows("screened", trait)
        about: Mapping[str, object] = fitted or (paths[0] if paths else {})
        has_loci = fitted and not stored.joint
        return {
            "trait": tag("a", trait, href=f"#trait{number}"),
            "samples": about.get("n"),
            "markers": about.get("p"),
            "heritability": about.get("h_before", about.get("h")),
            "regions": len(grouped(loci, "region")) if has_loci and fitted and findings.has_regions(fitted) else None,
            "loci": len(loci) if has_loci else None,
            f"at ≥ {SURE}": sum(row["probability"] >= SURE for row in loci) if has_loci else None,
            "screened": len(screened) if paths else None,
            "first marker": (*loci, *screened, {})[0].get("snp"),
            "inflation": about.get("inflation"),
        }

    def _loci_of(self, trait: str) -> list[Row]:
        loci = self._stored.rows("loci", trait)
        return with_nearest_genes(loci, self._stored.rows("genes", trait)) if self._stored.has("genes") else loci

    def _joint(self) -> Iterator[Markup]:
        stored = self._stored
        about, entry, loci = stored.loci, stored.joint, self._loci_of(JOINT)
        if not about or not entry:
            return
        regions, count = by_region(loci, stored.rows("credible", JOINT)), len(entry["traits"])
        yield from (tag("h2", "The loci of all the traits together", id=JOINT), tag("p", joint.finding(entry, loci)))
        if loci:
            yield from _listing(*findings.locus_rows(regions))
            yield tag("p", findings.reading_note(about, about.traits[0]), " ", joint.READING_NOTE, class_="note")
        yield from self._scan("loci", JOINT, 0, loci, None)
        if stored.scanned_by == "loci":
            yield tag("p", joint.SCAN_NOTE, class_="note")
        yield tag("p", joint.CORRELATION_NOTE)
        side = min(2.2 + 0.3 * count, 5 + 0.06 * count, 12)
        draw = partial(joint.correlations, entry=entry)
        yield self._figure("correlations", 0, "The correlations of the traits", side - 0.8, draw, side)
        effects = grouped((row for trait in entry["traits"] for row in stored.rows("effects", trait)), "locus")
        panels = joint.by_trait(effects, count, findings.unit_of(about))
        yield from self._regions(JOINT, 0, regions, panels, _MOST_REGIONS, effects)

    def _loci(self, trait: str, number: int) -> Iterator[Markup]:
        stored = self._stored
        about, entry, loci = stored.loci, stored.fit(trait), self._loci_of(trait)
        if not about or not entry:
            return
        regions, unexplained = by_region(loci, stored.rows("credible", trait)), entry.get("unexplained", [])
        yield tag("p", findings.finding(about, entry, loci))
        if loci:
            yield from _listing(*findings.locus_rows(regions))
            yield tag("p", findings.reading_note(about, entry), class_="note")
        if effects := stored.rows("effects", trait):
            yield from _listing(effects, joint.EFFECT_COLUMNS)
        if adjustments := list(findings.adjustments(about, entry)):
            yield tag("ul", *(tag("li", text) for text in adjustments), class_="note")
        if unexplained:
            yield tag("p", findings.unexplained_note(unexplained))
        yield from self._scan("loci", trait, number, loci, entry.get("inflation"), unexplained)
        value = f"{trait} ({about.transform})" if about.transform else trait
        classes = grouped(stored.rows("classes", trait), "locus")
        panels = regional.by_genotype(classes, None if about.family == BINOMIAL else value)
        yield from self._regions(trait, number, regions, panels, max(_MOST_REGIONS // len(about.traits), 1), {})

    def _scan(
        self,
        command: str,
        trait: str,
        number: int,
        loci: list[Row],
        inflation: float | None,
        unexplained: Sequence[str] = (),
    ) -> Iterator[Markup]:
        scan = self._stored.scan(command, trait)
        if scan is not None or loci:
            genome = self._genome(loci if scan is None else loci + outline(scan))
            draw = partial(
                association.manhattan, genome=genome, scan=scan, loci=loci, test=_test(number), unexplained=unexplained
            )
            yield self._figure("manhattan", number, "Manhattan plot", 3.2, draw)
        if scan is not None and inflation is not None:
            draw = partial(association.quantiles, scan=scan, inflation=inflation)
            yield self._figure("qq", number, "QQ plot", 3.2, draw, width=4)
        elif scan is None and command == "loci" and not (number and self._stored.joint):
            yield tag("p", "For every marker's p-value and a QQ plot, pass --scan.", class_="note")

    def _regions(
        self,
        trait: str,
        number: int,
        regions: list[ShownRegion],
        panels: regional.Panels,
        most: int,
        effects: dict[int, list[Row]],
    ) -> Iterator[Markup]:
        if not regions:
            return
        scan = self._stored.scan("loci", trait)
        genome = self._genome(self._stored.rows("credible", trait) + ([] if scan is None else outline(scan)))
        linked = grouped(self._stored.rows("ld", trait), "region")
        by_locus = grouped(self._stored.rows("genes", trait), "locus")
        assert self._stored.loci
        for region in regions[:most]:
            yield from findings.region_text(region, self._stored.loci, effects)
            has_genes = self._stored.has("genes") and region.span
            inside = genes.of_region([by_locus.get(row["locus"], []) for row in region.loci]) if has_genes else None
            view = regional.View(region, linked.get(region.number, []), inside, genome, scan, _test(number))
            draw = partial(regional.draw, view=view, panels=panels)
            # A released file name, so it keeps the number of a locus: the region's surest.
            name, text = f"locus{region.loci[0]['locus']}", "The region, and the effect of each of its loci"
            yield self._figure(name, number, text, regional.height_of(view, panels), draw)
            yield from () if inside is None else genes.listing(inside)
        if len(regions) > most:
            text = f"The surest {most:,} of {len(regions):,} regions are drawn. For more, run fewer traits."
            yield tag("p", text, class_="note")

    def _screen(self, trait: str, number: int) -> Iterator[Markup]:
        paths, trace, screened = (
            self._stored.paths(trait),
            self._stored.rows("trace", trait),
            self._stored.rows("screened", trait),
        )
        if not paths:
            return
        yield tag("h3", "Screen")
        yield tag("p", f"{len(screened):,} of {paths[0]['p']:,} markers were kept, on {paths[0]['n']:,} samples.")
        if any(path["stop_reason"] == SIZE_CAP for path in paths):
            yield warning("A path ended at the size cap, not by its rule. See --expected-hits and --max-size.")
        yield from self._scan("screen", trait, number, [], paths[0].get("inflation"))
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
        if self._stored.has("proxies"):
            proxies = grouped(self._stored.rows("proxies", trait), "marker_index")
            screened = [row | {"proxies": len(proxies.get(row["marker_index"], ()))} for row in screened]
            columns["proxies"] = "proxies"
        yield from _listing(screened, columns)

    def _refinement(self, trait: str, number: int) -> Iterator[Markup]:
        refined, models = self._stored.rows("refined", trait), self._stored.rows("models", trait)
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
        if rows := self._stored.rows("cv", trait):
            yield tag("h3", "Cross-validation")
            splits = counted(len(grouped(rows, "split")), "split")
            yield tag("p", f"{splits}, with {rows[0]['n_train']:,} training and {rows[0]['n_test']:,} test samples.")
            height = 1.2 + 0.35 * len(grouped(rows, "method"))
            yield self._figure(
                "cv", number, "Accuracy in each split", height, lambda figure: figures.cross_validation(figure, rows)
            )
            yield table(*cv_means(rows))

    def _about_the_runs(self) -> Iterator[Markup]:
        yield tag("h2", "Warnings, guesses and methods", id="runs")
        for command, about in self._stored.about.items():
            yield tag("h3", f"bits {command}")
            yield tag("p", tag("code", about.command), f" (bits {about.program_version}, {about.created})")
            yield from map(warning, about.warnings)
            if about.guesses:
                yield tag("h4", "How the files were read")
                yield tag("ul", *(tag("li", guess) for guess in about.guesses), class_="note")
            if isinstance(about, LociRun | ScreenRun):
                yield tag("h4", "For a methods section")
                yield tag("p", methods_paragraph(about))


def _test(number: int) -> str:
    return association.ALONE if number else association.BEST


def _listing(rows: Sequence[Mapping[str, object]], columns: dict[str, str]) -> Iterator[Markup]:
    yield table(list(columns.values()), ([row[name] for name in columns] for row in rows[:_MOST_ROWS]))
    if len(rows) > _MOST_ROWS:
        yield tag("p", f"These are the first {_MOST_ROWS:,} of {len(rows):,} rows. The Parquet file has all.")
