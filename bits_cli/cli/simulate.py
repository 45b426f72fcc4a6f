"""`bits simulate`."""

import shlex
from typing import Annotated

from bits_cli.cli import flags
from bits_cli.cli.flags import flag, group
from bits_cli.cli.job import Job
from bits_cli.cli.terminal import write_output
from bits_cli.errors import InputError
from bits_cli.options import GenotypeOptions

_DESIGNS = "A PLINK panel (nam, outbred), or a design of the paper (ind, cs, ar, fac, grp, ext, spfac, spur)."
_CAUSAL = "Causal markers. Default: 40 in a panel, 10 on your genotypes."
_HERITABILITY = "Their share of the variance. Default: 0.6 in a panel, 0.3 on your genotypes."
_SKEW = "Skew each trait on your genotypes, by taking the exponential of its values."
_OUTLIERS = "Make this share of the samples 5 to 8 standard deviations too high, in each trait on your genotypes."
_UNTYPED = "Draw the causal markers from a random third of your markers, and list it in OUT.hidden.txt for --exclude."
_ENVIRONMENTS = "Simulate one trait in N environments on your genotypes, as a trial for bits loci --joint."
_MISSING = "Leave out this share of each trait's or environment's values, at random."
_GENETIC = "The polygenic parts of two environments have this correlation. Default: 0.6."
_NOISE = "The noise of one sample in two environments has this correlation. Default: 0.2."


def simulate(
    design: Annotated[str | None, flag("--design", "NAME", _DESIGNS)] = None,
    n: Annotated[int | None, flag("--n", "N", "Samples. Default: 100, or the panel's own.", min=3)] = None,
    p: Annotated[int | None, flag("--p", "P", "Markers. Default: 2000, or the panel's own.", min=1)] = None,
    genotypes: GenotypeOptions = group(flags.genotype_flags),
    causal: Annotated[int | None, flag("--causal", "K", _CAUSAL, min=0)] = None,
    heritability: Annotated[float | None, flag("--heritability", "H2", _HERITABILITY)] = None,
    polygenic: Annotated[float | None, flag("--polygenic", "H", "A further share, from all your markers.")] = None,
    traits: Annotated[int | None, flag("--traits", "N", "Traits on your genotypes. Default: 1.", min=1)] = None,
    prevalence: Annotated[float | None, flag("--prevalence", "P", "Make the top share P of them cases.")] = None,
    skew: Annotated[bool, flag("--skew", None, _SKEW)] = False,
    outliers: Annotated[float | None, flag("--outliers", "SHARE", _OUTLIERS)] = None,
    untyped: Annotated[bool, flag("--untyped", None, _UNTYPED)] = False,
    environments: Annotated[int | None, flag("--environments", "N", _ENVIRONMENTS, min=2)] = None,
    missing: Annotated[float | None, flag("--missing", "SHARE", _MISSING)] = None,
    genetic_correlation: Annotated[float | None, flag("--genetic-correlation", "R", _GENETIC)] = None,
    noise_correlation: Annotated[float | None, flag("--noise-correlation", "R", _NOISE)] = None,
    seed: flags.Seed = 1,
    show: flags.Print = None,
    run: flags.RunOptions = group(flags.run_flags),
) -> None:
    """Write traits with known causal markers, or a whole data set."""
    has_genotypes = genotypes != GenotypeOptions()
    if has_genotypes == (design is not None):
        raise InputError("Give either --design, or your own genotypes with a flag such as --bed.")
    others: dict[str, object] = {"--n": n, "--p": p}
    if design is not None:
        others = {"--polygenic": polygenic, "--traits": traits, "--prevalence": prevalence}
        others |= {"--skew": skew or None, "--outliers": outliers, "--untyped": untyped or None}
        others |= {"--environments": environments, "--missing": missing}
        others |= {"--genetic-correlation": genetic_correlation, "--noise-correlation": noise_correlation}
    for name, value in others.items():
        if value is not None:
            raise InputError(f"{name} goes with {'--design' if has_genotypes else 'your own genotypes'}. Leave it out.")
    with Job(run, show=show) as job:
        from bits_cli.workflows.simulate import data_sets, own_genotypes

        if design is None:
            trial = environments, missing, genetic_correlation, noise_correlation
            wanted = own_genotypes.TraitOptions(
                traits, causal, heritability, polygenic, prevalence, skew, outliers, untyped, seed, *trial
            )
            job.commit(own_genotypes.simulate_traits(genotypes, wanted, job.resources, job.journal))
        else:
            options = data_sets.SimulationOptions(design, n, p, causal, heritability, seed)
            job.journal.progress("Simulating")
            files, suffix_of_flag = data_sets.simulate(options, job.resources)
            job.commit({**files, own_genotypes.HIDDEN: None})
            words = [word for name, suffix in suffix_of_flag.items() for word in (name, job.outputs.prefix + suffix)]
            job.journal.announce(f"Screen it with: bits screen {shlex.join(words)}")
        if show:
            with job.outputs.path(".pheno.tsv").open(encoding="utf-8") as table:
                write_output(table)
