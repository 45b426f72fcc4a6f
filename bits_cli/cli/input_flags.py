"""The flags that name the input files, and say how to read them."""

from pathlib import Path
from typing import Annotated

from bits_cli import options
from bits_cli.cli.groups import Paths, Texts, flag, group, split_commas


def genotype_flags(
    bed: Annotated[
        Paths,
        flag(
            "--bed",
            "FILE",
            "Read genotypes from this PLINK 1 .bed, with its .bim and .fam. Repeat the flag for several files.",
        ),
    ] = None,
    bfile: Annotated[
        Texts,
        flag(
            "--bfile",
            "PREFIX",
            "Read genotypes from PREFIX.bed, PREFIX.bim and PREFIX.fam. Repeat the flag for several files.",
        ),
    ] = None,
    pgen: Annotated[
        Paths,
        flag(
            "--pgen",
            "FILE",
            "Read genotypes from this PLINK 2 .pgen, with its .pvar and .psam. Repeat the flag for several files.",
        ),
    ] = None,
    bgen: Annotated[
        Paths,
        flag(
            "--bgen",
            "FILE",
            "Read genotypes from this BGEN file, of version 1.1 to 1.3. Repeat the flag for several files.",
        ),
    ] = None,
    sample: Annotated[
        Path | None,
        flag(
            "--sample",
            "FILE",
            "Take a BGEN file's sample IDs from this .sample file. Default: the one beside the BGEN file.",
        ),
    ] = None,
    vcf: Annotated[
        Paths, flag("--vcf", "FILE", "Read genotypes from this VCF or BCF file. Repeat the flag for several files.")
    ] = None,
    dosage: Annotated[bool, flag("--dosage", None, "Read a VCF's dosages (DS) rather than its calls (GT).")] = False,
    hapmap: Annotated[
        Paths,
        flag(
            "--hapmap",
            "FILE",
            "Read genotypes from this HapMap file, plain or compressed. Repeat the flag for several files.",
        ),
    ] = None,
    matrix: Annotated[
        Path | None,
        flag("--matrix", "FILE", "Read genotypes from a matrix of samples by markers, as .npz, .mtx, .npy or text."),
    ] = None,
    transpose: Annotated[
        bool, flag("--transpose", None, "Read the matrix as a row for each marker, and a column for each sample.")
    ] = False,
    samples: Annotated[
        Path | None, flag("--samples", "FILE", "Take the matrix's sample IDs from this list or .fam file.")
    ] = None,
    markers: Annotated[
        Path | None,
        flag("--markers", "FILE", "Take the matrix's marker IDs and positions from this list, .bim file or map."),
    ] = None,
    coding: Annotated[
        str | None,
        flag(
            "--coding",
            "A..B",
            "State the lowest and highest genotype in the matrix, such as 0..2 or 0..4. Default: guessed.",
        ),
    ] = None,
    missing_genotype: Annotated[
        Texts, flag("--missing-genotype", "TOKEN", "Read this value in the matrix as a missing call.")
    ] = None,
    report_columns: Annotated[
        Texts,
        flag(
            "--report-columns",
            "A,B",
            "Choose the alleles of an Illumina report (AB, Top, Forward or Plus), or name its samples by Sample Name.",
        ),
    ] = None,
) -> options.GenotypeOptions:
    return options.GenotypeOptions(
        bed=(*(bed or ()), *(Path(f"{prefix}.bed") for prefix in bfile or ())),
        pgen=tuple(pgen or ()),
        vcf=tuple(vcf or ()),
        hapmap=tuple(hapmap or ()),
        bgen=tuple(bgen or ()),
        sample=sample,
        matrix=matrix,
        transpose=transpose,
        samples=samples,
        markers=markers,
        dosage=dosage,
        coding=coding,
        missing_genotype=tuple(missing_genotype or ()),
        report_columns=tuple(report_columns or ()),
    )


def table_flags(
    pheno: Annotated[
        Path | None,
        flag(
            "--pheno",
            "FILE",
            "Read the traits from this table, or with - from standard input. Default: the trait in the .fam file.",
        ),
    ] = None,
    pheno_name: Annotated[
        Texts, flag("--pheno-name", "A,B", "Analyse only these traits. Default: every numeric column.")
    ] = None,
    covar: Annotated[
        Paths,
        flag(
            "--covar",
            "FILE",
            "Read covariates from this table, whose text columns are categories. Repeat the flag for several tables.",
        ),
    ] = None,
    covar_name: Annotated[
        Texts,
        flag(
            "--covar-name",
            "A,B",
            "Use these columns of --covar, or else of --pheno, as covariates. Default: all of --covar.",
        ),
    ] = None,
    categorical: Annotated[
        Texts, flag("--categorical", "A,B", "Treat the numbers in these columns as categories, as for blocks.")
    ] = None,
    condition: Annotated[Texts, flag("--condition", "ID,ID", "Treat these known markers as covariates.")] = None,
    pcs: Annotated[int, flag("--pcs", "K", "Add K principal components of the markers as covariates.", min=0)] = 0,
    autosome_num: Annotated[
        int | None,
        flag(
            "--autosome-num",
            "N",
            "Say that the species has N autosomes, so that --pcs leaves out the numbers that PLINK gives X, Y and MT.",
            min=1,
        ),
    ] = None,
    missing: Annotated[
        Texts,
        flag(
            "--missing",
            "TOKEN",
            "Read this value in any table as missing. Repeat the flag for several codes. Default: -9 and -999.",
        ),
    ] = None,
    missing_covar: Annotated[
        Texts, flag("--missing-covar", "TOKEN", "Read this value as missing in the covariates only.")
    ] = None,
    sheet: Annotated[
        str | None,
        flag("--sheet", "NAME", "Read this sheet of a workbook. Default: the one whose IDs fit the genotypes."),
    ] = None,
    id_column: Annotated[
        str | None,
        flag(
            "--id-column", "NAME", "Take the sample IDs from this column. Default: the one whose IDs fit the genotypes."
        ),
    ] = None,
    loose_ids: Annotated[
        bool, flag("--loose-ids", None, "Also match sample IDs that differ in capitals, spaces or punctuation.")
    ] = False,
    average_replicates: Annotated[
        bool, flag("--average-replicates", None, "Use the mean of a sample's rows, where a table has several.")
    ] = False,
    adjust_for: Annotated[
        Texts,
        flag(
            "--adjust-for", "A,B", "Adjust the means of --average-replicates for these columns, such as site and block."
        ),
    ] = None,
    continuous: Annotated[
        Texts,
        flag(
            "--continuous",
            "A,B",
            "Treat these columns of --adjust-for as measurements, which get a slope. Default: guessed.",
        ),
    ] = None,
    trait_column: Annotated[
        str | None,
        flag("--trait-column", "NAME", "Read a long table, in which this column names the trait of each row."),
    ] = None,
    value_column: Annotated[
        str | None, flag("--value-column", "NAME", "Take the values of a long table from this column.")
    ] = None,
    transform: Annotated[
        str | None, flag("--transform", "NAME", "Transform each trait before the analysis, by rank-normal or log.")
    ] = None,
) -> options.TableOptions:
    return options.TableOptions(
        pheno=pheno,
        pheno_name=tuple(pheno_name or ()),
        covar=tuple(dict.fromkeys(covar or ())),
        covar_name=tuple(covar_name or ()),
        categorical=tuple(categorical or ()),
        condition=split_commas(condition),
        missing=tuple(missing or ()),
        missing_covar=tuple(missing_covar or ()),
        sheet=sheet,
        adjust_for=split_commas(adjust_for),
        continuous=split_commas(continuous),
        trait_column=trait_column,
        value_column=value_column,
        id_column=id_column,
        loose_ids=loose_ids,
        average_replicates=average_replicates,
        pcs=pcs,
        autosome_num=autosome_num,
        transform=transform,
    )


Keep = Annotated[Path | None, flag("--keep", "FILE", "Use only the samples that this file lists.")]
Remove = Annotated[Path | None, flag("--remove", "FILE", "Leave out the samples that this file lists.")]


def filter_flags(
    keep: Keep = None,
    remove: Remove = None,
    extract: Annotated[Path | None, flag("--extract", "FILE", "Use only the markers that this file lists.")] = None,
    exclude: Annotated[Path | None, flag("--exclude", "FILE", "Leave out the markers that this file lists.")] = None,
    chromosomes: Annotated[Texts, flag("--chr", "LIST", "Use only these chromosomes, as in 1-5,X.")] = None,
    maf: Annotated[
        float | None, flag("--maf", "FREQ", "Leave out markers whose minor allele frequency is below FREQ.")
    ] = None,
    mac: Annotated[
        int | None, flag("--mac", "N", "Leave out markers with fewer than N copies of the minor allele.", min=0)
    ] = None,
    geno: Annotated[
        float | None, flag("--geno", "RATE", "Leave out markers whose share of missing calls is above RATE.")
    ] = None,
    dedup: Annotated[
        bool, flag("--dedup", None, "Keep only the first of markers whose genotypes are identical or mirrored.")
    ] = False,
) -> options.FilterOptions:
    return options.FilterOptions(keep, remove, extract, exclude, split_commas(chromosomes), maf, geno, dedup, mac)


def input_flags(
    genotypes: options.GenotypeOptions = group(genotype_flags),
    tables: options.TableOptions = group(table_flags),
    filters: options.FilterOptions = group(filter_flags),
) -> options.InputOptions:
    return options.InputOptions(genotypes, tables, filters)
