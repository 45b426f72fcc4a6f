"""Regions in tables and figures, and markers without a position."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from bits_cli.report import association, findings, regional
from bits_cli.report.canvas import Figure
from bits_cli.report.genome import Genome, outline
from bits_cli.report.stored import Stored
from bits_cli.results.summaries import by_region, count_of_loci

STORED = Path(__file__).parents[1] / "results" / "loci-0.2.0" / "linear"
PLACES = [("1", 10**7), ("1", 12 * 10**6), ("1", 0), ("2", 5 * 10**6), ("2", None), ("3", 10**6), (None, 7)]
MARKERS = [
    {"snp": f"m{index}", "marker_index": index, "chrom": chrom, "pos": pos, "neg_log10_p": index + 3.0}
    for index, (chrom, pos) in enumerate(PLACES)
]
SCAN = pa.Table.from_pylist(MARKERS)
GENOME = Genome({}, outline(SCAN))
END = 18 * 10**6  # Of the last chromosome.
LOCI = [
    MARKERS[index]
    | {"locus": locus, "region": region, "region_start": start, "region_end": end, "is_placed": index != 3}
    | {"probability": 1.05 - locus / 10, "effect_allele": "A"}
    | dict.fromkeys(["effect_allele_freq", "effect", "se", "variance_explained", "p_heterogeneity"])
    for locus, (index, region, start, end) in enumerate(
        [(0, 1, 9_160_000, 20_010_000), (2, 2, None, None), (1, 1, 9_160_000, 20_010_000), (3, 3, None, None)], 1
    )
]
CREDIBLE = [
    MARKERS[index] | {"locus": locus, "pip": pip, "r2": 1.0}
    for locus, index, pip in [(1, 0, 0.6), (1, 2, 0.4), (2, 2, 0.6), (2, 1, 0.4), (3, 1, 1), (4, 3, 0.5), (4, 5, 0.4)]
]
REGIONS = by_region(LOCI, CREDIBLE)


def drawn(region):
    figure, classes = Figure(), {row["locus"]: [{"copies": 0, "samples": 5, "mean": 0.5}] for row in LOCI}
    view = regional.View(region, [], None, GENOME, SCAN, association.ALONE)
    regional.draw(figure, view, regional.by_genotype(classes, None))
    return figure.axes


def test_the_table_leads_with_regions():
    rows, titles = findings.locus_rows(REGIONS)
    assert list(titles)[:3] == ["region", "chrom", "span"]
    assert [(row["region"], row["chrom"], row["locus"], row["pos"]) for row in rows] == [
        (1, ["1"], 1, 10**7),
        (None, None, 3, 12 * 10**6),
        (2, ["1"], 2, None),
        (3, ["2", "3"], 4, 5 * 10**6),
    ]
    assert [region.megabases for region in REGIONS] == ["9.1-20.1", "no position", "unplaced"]
    assert "touches 2 chromosomes: 2, 3." in "".join(findings.region_text(REGIONS[2], Stored(str(STORED)).loci, {}))
    assert count_of_loci(LOCI) == "4 loci in 3 regions (2 not on the map); 1 locus with a probability of 0.9 or more"


def test_a_narrow_region_keeps_its_ends_apart():
    [region] = by_region([LOCI[0] | {"region_start": 1_234_567, "region_end": 1_238_001}], CREDIBLE)
    assert region.megabases == "1.2345-1.2381"


def test_markers_without_a_position_lie_beyond_the_chromosomes():
    places = GENOME.places(SCAN)
    assert places.tolist() == [GENOME.place(row) for row in MARKERS]
    assert places[[0, 1, 3, 5]].tolist() == [10**7, 12 * 10**6, 17 * 10**6, END]
    assert np.all(np.diff([END, *places[[2, 4, 6]]]) > 0)


def test_a_region_is_shaded_and_shows_each_locus():
    plot, _, *panels = drawn(REGIONS[0])
    [shade] = plot.patches
    assert [shade.get_x(), shade.get_x() + shade.get_width()] == pytest.approx([9.16, 20.01])
    assert [point for own in plot.collections for point in own.get_offsets().tolist()] == [[10, 3], [12, 4]]
    assert [panel.get_title() for panel in panels] == ["Locus 1: m0", "Locus 3: m1"]


def test_a_lead_without_a_position_borrows_none():
    others, lead = drawn(REGIONS[1])[0].collections
    assert others.get_offsets().tolist() == [[12 * 10**6, 4]]
    assert lead.get_offsets()[0, 0] > END


def test_the_manhattan_plot_numbers_regions_and_marks_unexplained_markers():
    association.manhattan(figure := Figure(), GENOME, SCAN, LOCI, association.ALONE, ["m5"])
    [axes] = figure.axes
    assert [(text.get_text(), text.xy[1]) for text in axes.texts] == [("1", 4), ("2", 5), ("3", 6)]
    assert [line.get_xydata().tolist() for line in axes.lines if line.get_marker() == "x"] == [[[END, 8]]]
