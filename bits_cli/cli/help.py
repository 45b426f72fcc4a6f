"""`--help`: an example first, and then the flags by purpose."""

from typing import Any

from typer.core import TyperGroup

from bits_cli.options import IDLE_TABLE_FLAGS

_FILES = "--bed geno.bed --pheno starch.tsv"
_EXAMPLES = {
    "screen": f"{_FILES} --lambda p/n",
    "loci": f"{_FILES} --scan --report",
    "refine": f"--from bits {_FILES}",
    "predict": "--model bits --bed new.bed --print table",
    "cv": f"{_FILES} --methods loci,gblup",
    "report": "bits",
    "show": "bits.loci.parquet",
    "simulate": "--bed geno.bed --traits 20 --polygenic 0.3 --out trial",
    "compile": "--threads 4",
    "study": "--n 50 --p 100 --designs ind,cs",
}
_OWN = "Settings"  # Every flag that is not listed.
_SECTIONS = {
    "Genotypes": "bed bfile pgen bgen sample vcf dosage hapmap",
    "Genotypes as a matrix": "matrix transpose samples markers coding missing-genotype report-columns",
    "Traits": "pheno pheno-name joint weights family case transform missing sheet id-column loose-ids",
    "Replicates and long tables": "average-replicates adjust-for continuous trait-column value-column",
    "Covariates and relatedness": "covar covar-name categorical missing-covar condition pcs autosome-num kinship "
    "polygenic solver",
    "Filters": "keep remove extract exclude chr maf mac geno dedup",
    _OWN: "",
    "Output": "out scan loco genes proxies report png print dry-run quiet help",
    "Resources": "threads memory resume checkpoint-every workers scheduler",
}
# `predict` takes every flag for the inputs, so that a script can share them with `loci`. Two mean something else there.
_IDLE_IN_PREDICT = *IDLE_TABLE_FLAGS, "extract", "exclude", "chromosomes", "maf", "mac", "geno", "dedup"
_IN_PREDICT = {
    "pheno": "Read the model's covariates from this table, if there is no --covar.",
    "pheno_name": "Predict only these traits. Default: all that the model has.",
}


def write_example(name: str, formatter: Any) -> None:
    formatter.write(f"Example:\n  bits {name} {_EXAMPLES[name]}\n\n")


def write_flags(command: Any, context: Any, formatter: Any) -> None:
    section_of = {f"--{name}": title for title, names in _SECTIONS.items() for name in names.split()}
    if command.name == "simulate":
        del section_of["--polygenic"], section_of["--missing"]
    records: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", *_SECTIONS)}
    for parameter in command.get_params(context):
        is_flag = parameter.param_type_name == "option"
        record = parameter.get_help_record(context)
        if command.name == "predict" and record:
            record = (record[0], _IN_PREDICT.get(parameter.name, record[1])) * (parameter.name not in _IDLE_IN_PREDICT)
        if record:
            records[section_of.get(max(parameter.opts, key=len), _OWN) if is_flag else "Arguments"].append(record)
    for title, own in records.items():
        if own:
            with formatter.section(title):
                formatter.write_dl(own, col_max=24)


class Commands(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_example("loci", formatter)
        super().format_help(ctx, formatter)
