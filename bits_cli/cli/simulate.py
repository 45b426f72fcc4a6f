"""`bits simulate`."""

import shlex
from typing import Annotated

from bits_cli.cli import flags
from bits_cli.cli.groups import flag, group
from bits_cli.cli.input_flags import genotype_flags
from bits_cli.cli.job import Job
from bits_cli.cli.terminal import write_output
from bits_cli.errors import InputError
from bits_cli.options import GenotypeOptions

_SKEW = "Skew each trait on your genotypes, by taking the exponential of its values."
_OUTLIERS = "Make this share of the samples 5 to 8 standard deviations too high, in each trait on your genotypes."
_UNTYPED = "Draw the causal markers from a random third of your markers, and list it in OUT.hidden.txt for --exclude."
_ENVIRONMENTS = "Simulate one trait in N environments on your genotypes, as a trial for bits loci --joint."
_MISSING = "Leave out this share of each trait's or environment's values, at random."


def simulate(
    design: Annotated[
        str | None,
        flag(
            "--design",
            "NAME",
            "Simulate genotypes too: a PLINK panel (nam, outbred), or a design of the paper (ind, cs, ar, fac, grp, "
            "ext, spfac, spur).",
        ),
    ] = None,
    n: Annotated[
        int | None, flag("--n", "N", "Give the design N samples. Default: 100, or the panel's own number.", min=3)
    ] = None,
    p: Annotated[
        int | None, flag("--p", "P", "Give the design P markers. Default: 2000, or the panel's own number.", min=1)
    ] = None,
    genotypes: GenotypeOptions = group(genotype_flags),
    causal: Annotated[
        int | None,
        flag(
            "--causal",
            "K",
            "Give each trait K causal markers. Default: 40 in a panel, and 10 on your genotypes.",
            min=0,
        ),
    ] = None,
    heritability: Annotated[
        float | None,
        flag(
            "--heritability",
            "H2",
            "Let the causal markers explain this share of the variance. Default: 0.6 in a panel, and 0.3 on your "
            "genotypes.",
        ),
    ] = None,
    polygenic: Annotated[
        float | None,
        flag(
            "--polygenic",
            "H",
            "Let tiny effects of all your markers explain this further share of the variance. Default: 0.",
        ),
    ] = None,
    traits: Annotated[
        int | None, flag("--traits", "N", "Simulate N traits on your genotypes. Default: 1.", min=1)
    ] = None,
    prevalence: Annotated[
        float | None,
        flag("--prevalence", "P", "Make this share of your samples cases, namely those with the highest values."),
    ] = None,
    skew: Annotated[bool, flag("--skew", None, _SKEW)] = False,
    outliers: Annotated[float | None, flag("--outliers", "SHARE", _OUTLIERS)] = None,
    untyped: Annotated[bool, flag("--untyped", None, _UNTYPED)] = False,
    environments: Annotated[int | None, flag("--environments", "N", _ENVIRONMENTS, min=2)] = None,
    missing: Annotated[float | None, flag("--missing", "SHARE", _MISSING)] = None,
    genetic_correlation: Annotated[
        float | None,
        flag(
            "--genetic-correlation", "R", "Give the polygenic parts of two environments this correlation. Default: 0.6."
        ),
    ] = None,
    noise_correlation: Annotated[
        float | None,
        flag(
            "--noise-correlation",
            "R",
            "Give the noise of one sample in two environments this correlation. Default: 0.2.",
        ),
    ] = None,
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
