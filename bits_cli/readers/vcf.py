"""VCF and BCF, through cyvcf2. The ALT allele is the counted one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bits_cli.errors import InputError, import_extra
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.marker_table import Marker
from bits_cli.readers.sites import Site, collect_sites
from bits_cli.tables.files import file_size
from bits_cli.tables.samples import Samples

_COPIES_OF_TYPE = np.array([0, 1, 2, np.nan], dtype=np.float32)
_BGZF_START = b"\x1f\x8b\x08\x04"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def read_vcf(paths: Sequence[Path], dosage: bool, context: Context) -> Genotypes:
    cyvcf2 = import_extra("cyvcf2", "vcf", f"Reading {paths[0]}")
    cyvcf2.cyvcf2.set_htslib_log_level(0)  # Its messages would stand beside ours.

    def open_file(path: Path) -> tuple[Samples, Iterator[Site]]:
        _require_complete(path)
        try:
            # An absolute path, because htslib would fetch a name that looks like a URL.
            reader = cyvcf2.VCF(str(path.absolute()), gts012=True, strict_gt=True)
        except Exception as error:  # cyvcf2 raises the base class.
            raise InputError(
                f"{path} is not a valid VCF or BCF ({error}). It must be UTF-8 without a byte-order mark, "
                "with a whole header and no sample repeated."
            ) from None
        with _as_utf8(path):
            return Samples.named(path, reader.samples), _sites(path, reader, dosage)

    return collect_sites(paths, open_file, context)


def _require_complete(path: Path) -> None:
    """htslib reads a file that was cut between two blocks as if it were whole."""
    with path.open("rb") as file:
        start = file.read(16)
        file.seek(max(file_size(path) - len(_BGZF_END), 0))
        if start.startswith(_BGZF_START) and start[12:14] == b"BC" and file.read() != _BGZF_END:
            raise InputError(f"{path} is cut short: it lacks bgzip's end-of-file block. Copy or export it again.")


@contextmanager
def _as_utf8(path: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8, as a VCF must be ({error}). Convert it with iconv.") from None


def _records(path: Path, reader: Any) -> Iterator[tuple[Marker, Any]]:
    last = "the header"
    while True:
        try:
            record = next(reader, None)
        except Exception:
            raise InputError(f"{path}: the record after {last} is malformed, blank or cut short. Correct it.") from None
        if record is None:
            return
        with _as_utf8(path):
            if not record.CHROM:  # A blank line. Asking for its other fields would crash cyvcf2.
                continue
            last = f"{record.CHROM}:{record.POS}"
            marker = record.ID or ".", record.CHROM, record.start + 1, ",".join(record.ALT) or None, record.REF
        yield marker, record


def _sites(path: Path, reader: Any, dosage: bool) -> Iterator[Site]:
    for marker, record in _records(path, reader):
        place = f"{marker[1]}:{marker[2]}"
        field = "DS" if "DS" in record.FORMAT and (dosage or "GT" not in record.FORMAT) else "GT"
        if len(record.ALT) > 1:
            yield marker, None
        elif field not in record.FORMAT:
            raise InputError(f"{path}: the record at {place} has neither GT nor DS. Remove it.")
        elif field == "DS":
            yield marker, record.format("DS")[:, 0]
        elif record.ploidy > 2:
            raise InputError(f"{path}: the record at {place} is polyploid. Give dosages, as DS or with --matrix.")
        else:
            yield marker, _COPIES_OF_TYPE[record.gt_types]
