from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from bits_cli import __version__
from bits_cli.genotypes.sources import CallFile
from tests import reference
from tests.data import Panel, write_table
from tests.running import assert_same_paths, files_here


def test_the_tables_say_what_the_reference_says(panel, clean):
    dense, best_step, kept_by = reference.prepare(panel.calls, panel.y), {}, {}
    for label, penalty in {"p/n": 40 / 61, "n*log(n)/p": 61 * np.log(61) / 40, "n/p": 61 / 40}.items():
        model, scores = reference.greedy(dense, partial(reference.log_posterior, dense, penalty=penalty), 12)
        size = reference.pp_size(scores)
        rows = [row for row in clean.rows("trace") if row["lambda_expr"] == label]
        assert [row["step"] for row in rows] == list(range(size + 2))
        assert [row["snp"] for row in rows] == [None, *(panel.snps[j] for j in model[: size + 1])]
        assert [row["kept"] for row in rows] == [True] * (size + 1) + [False]
        assert [row["log_posterior"] for row in rows] == pytest.approx(scores[: size + 2])
        effects = reference.ridge(dense, model[:size], penalty)[0] / dense.deviation[model[:size]]
        per_minor_allele = effects * np.where(dense.mean[model[:size]] > 1, -1, 1)
        assert [row["effect"] for row in rows] == pytest.approx([None, *per_minor_allele, None])
        for step, marker in enumerate(model[:size], 1):
            best_step[marker] = min(step, best_step.get(marker, step))
            kept_by.setdefault(marker, []).append(label)
    assert clean.rows("screened") == [
        {
            "trait": "height",
            "snp": f"snp{marker}",
            "marker_index": marker,
            "chrom": "1" if marker < 20 else "2",
            "pos": 100 * (marker + 1),
            "effect_allele": "G" if dense.mean[marker] > 1 else "A",
            "other_allele": "A" if dense.mean[marker] > 1 else "G",
            "effect_allele_freq": pytest.approx(min(dense.mean[marker], 2 - dense.mean[marker]) / 2),
            "n": 61,
            "best_step": best_step[marker],
            "lambdas": kept_by[marker],
        }
        for marker in sorted(best_step, key=lambda marker: (best_step[marker], marker))
    ]
    assert Path("clean.snplist").read_text().split() == clean.column("screened", "snp")
    assert clean.table("screened").schema.field("pos").type == pa.int64()


def test_provenance(screen):
    run = screen("--lambda", "2,p/n", "--lambda", "sqrt(n)", "--expected-hits", 2)
    about = run.about()
    assert about == run.about("trace")
    assert (about["format_version"], about["program_version"]) == (1, __version__)
    assert about["command"].startswith("bits screen --bed geno.bed")
    assert [(file["path"], len(file["sha256"])) for file in about["inputs"]] == [
        (f"geno.{extension}", 64) for extension in ("bed", "bim", "fam")
    ]
    assert [(path["n"], path["p"], path["lambda"], path["w"], path["stop_reason"]) for path in about["paths"]] == [
        (61, 40, penalty, 0.05, "pp") for penalty in (2, 40 / 61, 61**0.5)
    ]


def test_an_empty_screen_is_a_success(screen, clean):
    run = screen("--w", "1e-40", "--print", "snps")
    assert (run.code, run.out, run.rows("screened"), Path("bits.snplist").read_text()) == (0, "", [], "")
    assert run.table("screened").schema == clean.table("screened").schema


def test_the_size_cap_is_warned_of_unless_it_was_the_rule(screen):
    assert all(word in screen("--max-size", 1).err for word in ("size cap", "--expected-hits", "--max-size"))
    run = screen("--stop", "size", "--max-size", 500)
    assert "Warning" not in run.err
    assert [path["size"] for path in run.about()["paths"]] == [40] * 3


def test_each_of_many_traits_gives_what_a_run_of_its_own_gives(screen, panel, monkeypatch):
    gapped = np.where(np.arange(61) % 5, panel.y, np.nan)
    traits = {"a": panel.y, "b": gapped, "c": panel.y + np.nan_to_num(panel.calls[:, 7]), "d": gapped[::-1]}
    panel.write_columns("p.tsv", **traits)
    alone = [screen("--pheno", "p.tsv", "--pheno-name", name) for name in traits]
    sizes, read = [], CallFile.read_rows
    monkeypatch.setattr(CallFile, "read_rows", lambda file, rows, out: (sizes.append(out.size), read(file, rows, out)))
    together = screen("--pheno", "p.tsv")
    for name in ("screened", "trace"):
        assert together.rows(name) == [row for run in alone for row in run.rows(name)]
    assert sizes == [640] * 3  # Two looks at a few markers, which here are all, and then one read.


def test_a_trait_may_fail_alone(screen, panel, clean):
    run = screen("--pheno", panel.write_columns("p.tsv", flat=[1] * 61, height=panel.y, none=["NA"] * 61))
    assert run.code == 3
    assert run.rows("trace") == clean.rows("trace")
    assert list(run.about()["failed_traits"]) == ["flat", "none"]
    assert all(f"Trait '{name}' failed" in run.err for name in ("flat", "none"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        *((["--lambda", text], ["--lambda", text]) for text in ("0", "p-n", "1/0", "9^9^9^9", "m", "-1", "nan")),
        (["--lambda", "__import__('os').mkdir('evil')"], ["not understood"]),
        *((["--w", text], ["--w", "between 0 and 1"]) for text in ("0", "1", "1.5", "n/p")),
        (["--expected-hits", 40], ["--expected-hits"]),
        (["--w", 0.1, "--expected-hits", 2], ["--w", "--expected-hits"]),
        (["--pheno", "flat.tsv"], ["'flat'", "constant"]),
        (["--out", "geno.bed/out"], ["--out", "cannot be written"]),
        (["--stop", "never"], ["--stop", "largest-drop"]),
        (["--max-size", 0], ["--max-size"]),
        (["--threads", 0], ["--threads"]),
        (["--memory", "lots"], ["--memory"]),
        (["--memory", "20M"], ["needs", "--memory"]),
        (["--maf", 0.7], ["--maf"]),
        (["--chr", 9], ["--chr", "'9'"]),
        (["--print", "all"], ["--print"]),
        (["--proxies", 2], ["--proxies"]),
        (["--condition", "nothing"], ["--condition", "nothing"]),
        (["--hapmap", "x"], ["--bed", "--hapmap"]),
        (["--model-prior", "dpp"], ["--model-prior", "dpp:D"]),
        (["--model-prior", "beta-binomial:0,1"], ["--model-prior", "positive"]),
        (["--g", "n", "--lambda", 1], ["--g", "--lambda"]),
        (["--method", "sis", "--stop", "pp"], ["--method sis", "--stop pp"]),
        (["--method", "holp", "--w", 0.2], ["--method holp", "--w"]),
        (["--method", "fr", "--lambda", 1], ["--method fr", "--lambda"]),
        (["--model-prior", "dpp:1", "--w", 0.2], ["dpp", "--w"]),
        (["--model-prior", "beta-binomial:1,1", "--prior-weights", "w"], ["beta-binomial", "--prior-weights"]),
        (["--workers", 2, "--scheduler", "x"], ["--workers", "--scheduler"]),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(screen, panel, flags, words):
    panel.write_columns("flat.tsv", flat=[3.5] * 61)
    screen()
    before = files_here()
    screen(*flags).refused(*words)
    assert files_here() == before
    assert not Path("evil").exists()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--lambda", 2, "--model-prior", "beta-binomial:1,p"], {"penalty": 2, "beta_binomial": (1, 40)}),
        (["--lambda", 2, "--model-prior", "dpp:0.001"], {"penalty": 2, "dpp": 0.001}),
        (["--g", "p^2", "--w", 0.2], {"g": 1600, "w": 0.2}),
        (["--method", "fr"], {"g": 61}),
        (["--lambda", 2, "--prior-weights", "w.tsv"], {"penalty": 2, "weights": np.r_[1, 1e9, 1, 0.5, [1] * 36]}),
    ],
)
def test_flags_reach_their_priors(screen, panel, flags, options):
    write_table("w.tsv", [["SNP", "WEIGHT"], ["snp3", 0.5], ["snp1", 1e9]])
    dense = reference.prepare(panel.calls, panel.y)
    _, scores = reference.greedy(dense, partial(reference.log_posterior, dense, **options), 12)
    assert screen(*flags).column("trace", "log_posterior") == pytest.approx(scores[: reference.pp_size(scores) + 2])


@pytest.mark.parametrize("method", ["sis", "holp"])
def test_rankings_write_the_same_files(screen, panel, method):
    scores = reference.ranking_scores(reference.prepare(panel.calls, panel.y), method)
    run = screen("--method", method, "--max-size", 5)
    assert run.column("screened", "marker_index") == np.argsort(-scores)[:5].tolist()
    assert run.column("trace", "log_posterior") == [None] * 6


def test_holp_refuses_a_matrix_that_would_not_fit(bits):
    Panel.random(n=6000, p=5).write_bed("tall")
    bits("screen", "--bfile", "tall", "--method", "holp", "--memory", "500M").refused("holp", "6,000 × 6,000")


def test_dedup_keeps_the_first_of_identical_or_mirrored_markers(bits, screen, panel):
    panel.calls[:, 30], panel.calls[:, 31] = panel.calls[:, 4], 2 - panel.calls[:, 35]
    panel.write_bed("geno")
    panel.take(columns=~np.isin(np.arange(40), [30, 35])).write_bed("unique")
    run = screen("--dedup", "--stop", "size")
    assert_same_paths(run, bits("screen", "--bfile", "unique", "--stop", "size"))
    assert "2 identical or mirrored" in run.log


def test_proxies_are_all_markers_in_strong_ld(screen, panel):
    panel.calls[8:, 20:] = panel.calls[8:, :20]
    panel.write_bed("geno")
    run = screen("--proxies", 0.7)
    r2 = np.corrcoef(reference.prepare(panel.calls, panel.y).x.T) ** 2
    expected = {
        (f"snp{marker}", f"snp{other}"): r2[marker, other]
        for marker in run.column("screened", "marker_index")
        for other in np.flatnonzero(r2[marker] >= 0.7)
        if other != marker
    }
    assert expected
    assert {(row["snp"], row["proxy"]): row["r2"] for row in run.rows("proxies")} == pytest.approx(expected)
    screen()
    assert not Path("bits.proxies.parquet").exists()


def test_the_least_memory_named_is_enough_and_streams_the_same_path(bits):
    Panel.random(n=900, p=9000, causal=10).write_bed("wide")
    flags = "screen", "--bfile", "wide", "--max-size", 30, "--stop", "size"
    needed = bits(*flags, "--memory", "20M").err.split("at least --memory ")[1].split("M")[0]
    run = bits(*flags, "--memory", needed)
    assert "streamed from disk" in run.log
    assert_same_paths(run, bits(*flags))
