"""BCF, which htslib turns into text, so that one parser decides what a call means."""

from collections.abc import Iterator
from pathlib import Path

from bits_cli.errors import InputError, import_extra
from bits_cli.readers.vcf.pieces import PIECE


def bcf_pieces(path: Path) -> Iterator[bytes]:
    cyvcf2 = import_extra("cyvcf2", "vcf", f"Reading the BCF {path}")
    cyvcf2.cyvcf2.set_htslib_log_level(0)  # Its messages would stand beside ours.
    last = "the start"
    try:
        # An absolute path, because htslib would fetch a name that looks like a URL.
        reader = cyvcf2.VCF(str(path.absolute()))
        lines, size, last = [reader.raw_header], 0, "the header"
        for record in reader:
            lines.append(str(record))
            size, last = size + len(lines[-1]), f"{record.CHROM}:{record.POS}"
            if size > PIECE:
                yield "".join(lines).encode()
                lines, size = [], 0
        yield "".join(lines).encode()
    except Exception as error:  # cyvcf2 raises the base class.
        raise InputError(f"{path} is damaged or cut short after {last} ({error}). Export it again.") from None
