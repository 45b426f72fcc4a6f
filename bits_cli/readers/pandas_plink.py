"""pandas-plink: its arrays, and its reader for the old sample-major `.bed`."""

import tempfile
from pathlib import Path
from typing import Any

import pyarrow as pa

from bits_cli.errors import InputError, import_extra
from bits_cli.genotypes.sources import CallFile, Source
from bits_cli.readers.collector import Collector
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.marker_table import marker_table, numbered_markers
from bits_cli.readers.matrix import array_blocks, from_array
from bits_cli.tables.samples import Samples

_NAME = "the pandas-plink array"


def read_with_pandas_plink(files: list[CallFile], sample_count: int, context: Context) -> Source:
    pandas_plink = import_extra("pandas_plink", "pandas-plink", f"Reading the sample-major {files[0].file}")
    collector = Collector(files[0].file, sample_count, context)
    for file in files:
        # It expands brackets in paths and misreads a .fam with extra columns, so it gets plain stand-ins.
        with tempfile.TemporaryDirectory() as folder:
            bed, bim, fam = (Path(folder, f"data.{extension}") for extension in ("bed", "bim", "fam"))
            bed.symlink_to(str(file.file))
            bim.write_text("1 m 0 1 A G\n" * file.marker_count)
            fam.write_text("".join(f"0 s{row} 0 0 0 0\n" for row in range(sample_count)))
            array = pandas_plink.read_plink1_bin(str(bed), str(bim), str(fam), verbose=False, ref="a0")
            for block in array_blocks(array.data.T):
                collector.add(block)
    return collector.finish()


def from_data_array(array: Any, context: Context) -> Genotypes:
    """What `read_plink1_bin` returns. By default it counts the allele that it calls a1."""
    if set(array.dims) != {"sample", "variant"}:
        raise InputError(f"The array has the dimensions {array.dims}, not 'sample' and 'variant'.")
    array = array.transpose("sample", "variant")

    def labels(name: str) -> list[str]:
        return [str(value) for value in array.coords[name].values]

    samples = Samples.numbered(_NAME, array.shape[0])
    if "iid" in array.coords:
        samples = Samples.named(_NAME, labels("iid"), labels("fid") if "fid" in array.coords else None)
    markers: pa.Table = numbered_markers(array.shape[1])
    if all(name in array.coords for name in ("snp", "chrom", "pos", "a0", "a1")):
        places = array.coords["pos"].values.tolist()
        markers = marker_table(zip(labels("snp"), labels("chrom"), places, labels("a1"), labels("a0"), strict=True))
    return Genotypes(samples, markers, from_array(array.data, _NAME, False, context))
