"""The adjustments, beside a trait and in the methods paragraph."""

from dataclasses import replace
from pathlib import Path

from bits_cli.report.findings import adjustments, finding
from bits_cli.report.methods_text import methods_paragraph
from bits_cli.report.stored import Stored

STORED = Path(__file__).parents[1] / "results" / "loci-0.2.0"


def old(name):
    return Stored(str(STORED / name)).loci


def current(about, **traits):
    base = about.traits[0] | {"effect_scales": [0.1, 0.4], "h_searched": 0.5, "deflated_by": 1.0}
    return replace(about, traits=[base | {"trait": name} | own for name, own in traits.items()])


def test_an_earlier_release_is_described_by_what_it_did():
    linear, logistic = methods_paragraph(old("linear")), methods_paragraph(about := old("logistic"))
    assert "h of 0.68 (estimated), and a precision λ of the effects of 0.986 (estimated)" in linear
    assert "genomic control, by a factor of 1.21" in logistic
    assert not any(word in linear + logistic for word in ("saddlepoint", "mixture", "region", "mixed model"))
    [note] = adjustments(about, about.traits[0])
    assert "inflation factor of 1.21" in note


def test_each_adjustment_names_its_traits():
    about = current(old("linear"), a={"ranks": True}, b={"missing_call_components": 7}, c={"scan_saddlepoint": True})
    text = methods_paragraph(about)
    assert "For 1 of the 3 traits ('a'), the search and the p-values used the normal scores" in text
    assert "('b'), the tests were also adjusted for the pattern of missing calls, by its leading components (7)" in text
    assert "('c'), the tails of these tests" in text
    assert "scales of 0.1, 0.4 standard deviations" in text
    assert not any(word in text for word in ("genomic control", "λ"))
    notes = [" ".join(adjustments(about, entry)) for entry in about.traits]
    for own, part in enumerate(("normal scores", "7 components", "So has the scan")):
        assert [part in note for note in notes] == [number == own for number in range(3)]


def test_cases_with_a_kinship():
    about = current(replace(old("linear"), family="binomial"), ill={})
    for part in ("penalised quasi-likelihood", "on the liability scale", "score test with saddlepoint", "0.4 log odds"):
        assert part in methods_paragraph(about)
    assert "heritability on the liability scale is h = 0.770" in finding(about, about.traits[0], [])
