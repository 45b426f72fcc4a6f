"""A paragraph for a paper's methods section, from the provenance."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bits_cli.errors import counted, some_of
from bits_cli.model.loci.checks import REGION_R2
from bits_cli.options import ARRAY, BINOMIAL, LOG, MARKERS, NONE
from bits_cli.report.findings import has_regions
from bits_cli.results.provenance import GenomeWide, LociEntry, LociRun, ScreenRun

_METHODS = {
    "bits": "Bayesian iterative screening (Wang, Dutta and Roy, arXiv:2107.10175)",
    "fr": "forward regression",
    "sis": "sure independence screening",
    "holp": "high-dimensional ordinary least-squares projection",
}


def methods_paragraph(about: LociRun | ScreenRun) -> str:
    entries = about.traits if isinstance(about, LociRun) else about.paths
    traits = list(dict.fromkeys(entry["trait"] for entry in entries))
    sentences = [
        f"{'The trait ' + traits[0] if len(traits) == 1 else f'Each of {len(traits):,} traits'} was analysed with "
        f"bits {about.program_version}, on {_range(entries, 'n', ',')} samples and "
        f"{_range(entries, 'p', ',')} markers that passed the filters.",
        *_cases(about, traits),
        *_model(about),
        *(_loci(about) if isinstance(about, LociRun) else [_screen(about)]),
    ]
    if scanned := [entry for entry in entries if entry.get("inflation") is not None]:
        sentences.append(
            f"Each marker was also tested alone by {_test(about)} "
            f"(genomic inflation factor {_range(scanned, 'inflation', '.2f')})."
        )
        if about.family != BINOMIAL and (own := [entry for entry in scanned if entry.get("scan_saddlepoint")]):
            sentences.append(
                f"{_for(own, entries)} tails of these tests were corrected by a saddlepoint approximation."
            )
    return " ".join(sentences)


def _test(about: GenomeWide) -> str:
    if about.kinship == NONE:
        return "logistic regression, with saddlepoint tails" if about.family == BINOMIAL else "least squares"
    test = "a score test with saddlepoint tails" if about.family == BINOMIAL else "generalised least squares"
    return f"{test}, at the heritability of the model without markers"


def _for(some: Sequence[Mapping[str, Any]], entries: Sequence[object]) -> str:
    """Begins a sentence, up to its article, that may hold for only some of the traits."""
    if len(some) == len(entries):
        return "The" if len(entries) == 1 else "For every trait, the"
    return f"For {len(some):,} of the {len(entries):,} traits ({some_of([entry['trait'] for entry in some], 30)}), the"


def _range(entries: Sequence[Mapping[str, Any]], key: str, style: str) -> str:
    values = [entry[key] for entry in entries]
    return " to ".join(dict.fromkeys(format(value, style) for value in (min(values), max(values))))


def _model(about: GenomeWide) -> list[str]:
    sentences, kinship = [], about.kinship
    if transform := about.transform:
        sentences.append(
            f"Values were {'log-transformed' if transform == LOG else 'transformed to normal scores by rank'}."
        )
    terms = ["an intercept"]
    if names := about.covariates:
        terms.append(f"the {'covariate' if len(names) == 1 else 'covariates'} {some_of(names, 30)}")
    if about.pcs:
        terms.append(f"{counted(about.pcs, 'principal component')} of the markers")
    if kinship != NONE:
        origin = "the centred markers" if kinship == MARKERS else f"the file {Path(kinship).name}"
        origin = "a given array" if kinship == ARRAY else origin
        terms.append(f"a polygenic term with a kinship matrix from {origin}")
    fit = "the Laplace approximation" if kinship == NONE else "penalised quasi-likelihood"
    kind = f"logistic model, fitted by {fit}," if about.family == BINOMIAL else "linear model"
    listed = " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))
    sentences.append(f"The {kind} had {listed}; missing calls took the marker's mean.")
    if about.weights:
        sentences.append(f"A sample's residual variance was inversely proportional to its weight ({about.weights!r}).")
    return sentences


def _cases(about: LociRun | ScreenRun, traits: Sequence[str]) -> Iterator[str]:
    own = {trait: about.case[trait] for trait in traits if trait in about.case}
    for value in dict.fromkeys(own.values()):
        names = [trait for trait in own if own[trait] == value]
        yield f"The value {value!r} was coded as a case{f' in {some_of(names, 10)}' * (len(names) < len(traits))}."


def _loci(about: LociRun) -> list[str]:
    entries, is_current = about.traits, any(map(has_regions, about.traits))
    linked = ", both plainly and under the mixed model" * (is_current and about.kinship != NONE)
    linked = linked or ", both plainly and after the covariates" * is_current
    sentences = [
        *_preparation(about),
        *(_search(about) if is_current else [_search_with_one_precision(about)]),
    ]
    if about.joint:
        sentences.append(
            "The traits shared one list of loci, while each kept its own samples and variances. A marker's Bayes "
            "factor allowed for the correlation of the traits' scores over all markers, and averaged over equal, "
            "correlated, independent and single-trait effects. Differences were tested by Cochran's Q."
        )
    if own := [entry for entry in entries if entry.get("deflated_by", 1) > 1]:
        sentences.append(
            f"{_for(own, entries)} evidence was divided by the inflation of the markers' tests beside the loci "
            f"(genomic control, by a factor of {_range(own, 'deflated_by', '.2f')})."
        )
    sentences.append(
        f"A locus comprises the markers with r² ≥ 0.25 to its lead{linked}. Those with a posterior "
        f"probability of at least 0.5, given the others, are reported with {100 * about.coverage:g}% credible sets."
    )
    if is_current:
        sentences.append(
            f"A region spans, on the lead's chromosome, the credible set and the markers with r² ≥ {REGION_R2} to the "
            "lead by both measures, out to the next marker on each side. Overlapping regions were merged, and a locus "
            "with over 20% of its probability on other chromosomes was left unplaced."
        )
    if about.genes:
        sentences.append(f"Candidate genes are those of {Path(about.genes['path']).name} that overlap a region.")
    return sentences


def _preparation(about: LociRun) -> Iterator[str]:
    entries = about.traits
    if own := [entry for entry in entries if entry.get("ranks")]:
        yield (
            f"{_for(own, entries)} search and the p-values used the normal scores of the ranks, taken after adjusting "
            "for the covariates; effects and predictions are in the trait's units."
        )
    if own := [entry for entry in entries if entry.get("missing_call_components")]:
        yield (
            f"{_for(own, entries)} tests were also adjusted for the pattern of missing calls, by its leading "
            f"components ({_range(own, 'missing_call_components', ',')})."
        )


def _origin(about: LociRun, key: str) -> str:
    return "fixed" if key in about.fixed else "estimated"


def _informed(about: LociRun, key: str) -> Sequence[LociEntry]:
    """Without a locus, there is nothing to estimate a prior from."""
    return [entry for entry in about.traits if entry["loci"] or key in about.fixed]


def _search(about: LociRun) -> Iterator[str]:
    entries, is_binomial = about.traits, about.family == BINOMIAL
    own = _informed(about, "prior_odds")
    odds = (
        own and f", with prior odds for a marker of {_range(own, 'prior_odds', '.2g')} ({_origin(about, 'prior_odds')})"
    )
    yield (
        f"Loci were found by adding, swapping and dropping markers by their Bayes factors, in an extension of "
        f"{_METHODS['bits']}{odds or ''}."
    )
    scales = sorted({scale for entry in entries for scale in entry["effect_scales"]})
    unit = "log odds" if is_binomial else "standard deviations of the trait"
    if "lambda" in about.fixed:
        yield f"The prior of an effect was normal, with a precision λ of {_range(entries, 'lambda', '.3g')} (fixed)."
    else:
        listed = ", ".join(dict.fromkeys(f"{scale:.2g}" for scale in scales))
        yield (
            f"The prior of an effect was a mixture of normals with scales of {listed} {unit}, "
            "whose weights were fitted to the loci."
        )
    yield "A saddlepoint approximation corrected the tails of each marker's evidence and each locus's p-value."
    if about.kinship != NONE:
        how = _origin(about, "h") + " by the Laplace approximation" * (is_binomial and "h" not in about.fixed)
        text = f"Beside the loci, the model had a heritability h of {_range(entries, 'h', '.2f')} ({how})"
        if ranked := [entry for entry in entries if entry.get("ranks")]:
            text += f", and of {_range(ranked, 'h_searched', '.2f')} for the normal scores"
        yield f"{text}{' on the liability scale' * is_binomial}."


def _search_with_one_precision(about: LociRun) -> str:
    """The method of release 0.2.0."""
    parameters = [
        ("h", "a heritability h", ".2f", about.traits if about.kinship != NONE else []),
        ("lambda", "a precision λ of the effects", ".3g", _informed(about, "lambda")),
        ("prior_odds", "prior odds for a marker", ".2g", _informed(about, "prior_odds")),
    ]
    settings = "".join(
        f", {'and' if number else 'with'} {name} of {_range(own, key, style)} ({_origin(about, key)})"
        for number, (key, name, style, own) in enumerate(each for each in parameters if each[3])
    )
    return (
        f"Loci were found by adding, swapping and dropping markers with the posterior gains of "
        f"{_METHODS['bits']}{settings}."
    )


def _screen(about: ScreenRun) -> str:
    lambdas = list(dict.fromkeys(entry["lambda_expr"] for entry in about.paths if entry["lambda"] is not None))
    paths = f" with λ = {', '.join(lambdas)}" if lambdas else ""
    return f"Markers were screened by {_METHODS[about.method]}{paths}, under the stopping rule {about.stop!r}" + (
        ", and the paths' markers were united." if len(lambdas) > 1 else "."
    )
