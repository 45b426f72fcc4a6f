"""What the report says of a trait's loci, in words and in a table."""

from collections.abc import Iterator
from math import exp

from bits_cli.errors import counted, some_of
from bits_cli.options import BINOMIAL
from bits_cli.report.markup import Markup, tag
from bits_cli.results.provenance import LociEntry, LociRun
from bits_cli.results.summaries import SURE, Row, ShownRegion, count_of_loci, has_position

_MOST_NAMED = 12
_LOCUS = {
    "locus": "locus", "snp": "lead marker", "pos": "position", "probability": "probability",
    "effect_allele": "allele", "effect_allele_freq": "freq.", "effect": "effect", "se": "s.e.",
    "neg_log10_p": "−log₁₀ p", "variance_explained": "explains", "set_size": "set",
}  # fmt: skip
_DIGITS = {
    "probability": 3, "effect_allele_freq": 2, "effect": 3, "se": 2, "neg_log10_p": 3, "variance_explained": 2,
    "p_heterogeneity": 2,
}  # fmt: skip


def has_regions(entry: LociEntry) -> bool:
    """False for release 0.2.0, whose method had neither regions, a mixture of effects nor corrected tails."""
    return "effect_scales" in entry


def finding(about: LociRun, entry: LociEntry, loci: list[Row]) -> str:
    cases = f" ({counted(entry['cases'], 'case')})" if "cases" in entry else ""
    text = (
        f"{entry['n']:,} samples{cases} and {entry['p']:,} markers{'' if about.joint else ': ' + count_of_loci(loci)}."
    )
    if entry["h"] is None:
        return f"{text} There is no kinship term."
    scale = " on the liability scale" * (about.family == BINOMIAL)
    beside = f", and {entry['h']:.3f} beside the loci" * bool(entry["loci"])
    return f"{text} The heritability{scale} is h = {entry['h_before']:.3f}{beside}."


def adjustments(about: LociRun, entry: LociEntry) -> Iterator[str]:
    if entry.get("ranks"):
        yield (
            "The trait was searched on the normal scores of its ranks. Probabilities and p-values are those of the "
            "scores; effects, predictions and the heritability are in the trait's units."
        )
    if count := entry.get("missing_call_components"):
        yield (
            "The pattern of missing calls predicts the trait, as when calls are missing by family or batch. "
            f"The tests are adjusted for {counted(count, 'component')} of it."
        )
    if (factor := entry.get("deflated_by", 1)) > 1:
        yield f"Genomic control: the evidence for each locus was divided by an inflation factor of {factor:.2f}."
    is_scanned = entry.get("inflation") is not None
    is_scan_corrected = is_scanned and (about.family == BINOMIAL or entry.get("scan_saddlepoint"))
    if has_regions(entry):
        scan = " So has the scan." if is_scan_corrected else " The scan has none." * is_scanned
        yield f"Each marker's evidence and each locus's p-value has a saddlepoint correction of its tails.{scan}"
    elif is_scan_corrected:
        yield "The scan has a saddlepoint correction of its tails."


def unit_of(about: LociRun) -> str:
    """Of a locus's effect."""
    if about.family == BINOMIAL:
        return "log odds"
    return "standard deviations" if about.joint else f"{about.transform or 'trait'} units"


def reading_note(about: LociRun, entry: LociEntry) -> str:
    regions = "Look for the gene in the whole region: its loci may all stand for one cause that is not genotyped. "
    return (
        f"Follow up loci with a probability of {SURE} or more. {regions * has_regions(entry)}"
        f"Effects are in {unit_of(about)} for each copy of the allele, given the other loci. "
        f"A set holds the causal marker with a chance of {100 * about.coverage:g}%, if the locus is real "
        "and that marker is genotyped."
    )


def locus_rows(regions: list[ShownRegion]) -> tuple[list[Row], dict[str, str]]:
    """The rows and the titles of their columns. A region is named beside its first locus only."""
    rows = []
    for region in regions:
        place = {
            "region": region.number,
            "chrom": region.chromosomes,
            "span": tag("span", region.megabases, class_="whole"),
        }
        for number, row in enumerate(region.loci):
            position = {"pos": row["pos"] if has_position(row) else None}
            rows.append(row | position | _shortened(row) | (dict.fromkeys(place) if number else place))
    titles = {"region": "region", "chrom": "chr.", "span": "Mb"} if regions[0].number else {"chrom": "chr."}
    titles |= _LOCUS
    if any(row["p_heterogeneity"] is not None for row in rows):
        del titles["se"], titles["variance_explained"]  # Of a mean over traits, they say least, and room is short.
        titles["p_heterogeneity"] = "p equal"
    return rows, titles | ({"gene": "nearest gene"} if "gene" in rows[0] else {})


def _shortened(row: Row) -> Row:
    """So that the table fits the page."""
    return {name: row[name] and float(f"{row[name]:.{digits}g}") for name, digits in _DIGITS.items()}


def _is_unequal(row: Row) -> bool:
    return row["p_heterogeneity"] is not None and row["p_heterogeneity"] < 0.01


def _crossover(row: Row, effects: list[Row]) -> str:
    """If the effects clearly have both signs, their mean would name the wrong allele for some traits."""
    clear = [own for own in effects if own["p_value"] is not None and own["p_value"] < 0.05]
    raised, lowered = ([own["trait"] for own in clear if sign * own["effect"] > 0] for sign in (1, -1))
    if not (_is_unequal(row) and raised and lowered):
        return ""
    cause = f"Allele {row['effect_allele']}" if row["effect_allele"] else "A higher value of the marker"
    return f" The effect changes sign. {cause} raises {some_of(raised)}, and lowers {some_of(lowered)}."


def _direction(row: Row, about: LociRun) -> str:
    """Which allele raises the trait."""
    if not (effect := row["effect"]):
        return ""
    what = "the odds of being a case" if about.family == BINOMIAL else "the traits" if about.joint else "the trait"
    amount = f"by a factor of {exp(min(abs(effect), 700)):.3g}" if about.family == BINOMIAL else f"by {abs(effect):.3g}"
    if about.joint:
        amount += " standard deviations" * (about.family != BINOMIAL) + " on average"
    allele, other = (row["effect_allele"], row["other_allele"])[:: 1 if effect > 0 else -1]
    unequal = " The effect differs between the traits." * _is_unequal(row)
    if not (allele and other):
        return f" Each unit {'more' if effect > 0 else 'less'} of the marker's value raises {what} {amount}.{unequal}"
    return f" Allele {allele} raises {what}, {amount} for each copy that replaces {other}.{unequal}"


def region_text(region: ShownRegion, about: LociRun, effects: dict[int, list[Row]]) -> Iterator[Markup]:
    """`effects` are those of each locus in the traits of a joint search."""
    if region.number:
        yield from _place(region)
    for row, members in zip(region.loci, region.members, strict=True):
        title = f"Locus {row['locus']}: {row['snp']}"
        names = [f"{member['snp']} ({member['pip']:.2f})" for member in members[:_MOST_NAMED]]
        rest = f", and {len(members) - len(names):,} more" * (len(members) > len(names))
        direction = _crossover(row, effects.get(row["locus"], [])) or _direction(row, about)
        text = f"Probability {row['probability']:.3f}.{direction} The set, with each pip: ", names, f"{rest}."
        if region.number:
            yield tag("p", tag("strong", title), ". ", *text)
        else:
            yield from (tag("h3", title), tag("p", *text))


def _place(region: ShownRegion) -> Iterator[Markup]:
    names, title = region.chromosomes, f"Region {region.number}"
    if region.span:
        yield tag("h3", f"{title}: chromosome {names[0]}, {region.megabases} Mb")
    elif region.is_scattered:
        yield tag("h3", f"{title}: a signal that cannot be placed")
        yield tag(
            "p",
            f"Much of its probability lies off the lead's chromosome. "
            f"Its set touches {counted(len(names), 'chromosome')}: ",
            names,
            ". Such markers are misplaced on the map, or are carried by one group of samples.",
        )
    else:
        yield tag("h3", f"{title}: the lead has no position")


def unexplained_note(names: list[str]) -> str:
    return f"Significant alone, but explained by no locus, and so unconfirmed: {some_of(names, 5)}."
