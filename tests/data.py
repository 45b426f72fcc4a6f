"""Small data sets, and writers that share no code with the readers."""

import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)
# Each remainder modulo 4, on both sides of the 32-, 64- and 256-sample words.
sample_counts = st.sampled_from([*range(5, 10), *range(31, 35), *range(62, 68), *range(127, 131), 255, 256, 257])


def random_calls(rng, n, p, missing=0.0, inbred=False, twins=False):
    frequencies = rng.uniform(0.1, 0.9, p)
    calls = (2 * rng.binomial(1, frequencies, (n, p)) if inbred else rng.binomial(2, frequencies, (n, p))) * 1.0
    calls[(rng.random((n, p)) < missing) & (rng.random(p) < 0.6)] = np.nan
    for _ in range(p // 4 * twins):
        source, copy = rng.choice(p, 2, replace=False)
        calls[:, copy] = calls[:, source] if rng.random() < 0.5 else 2 - calls[:, source]
    return calls


def related_calls(rng, n, p, missing=0.0, families=6):
    """Each sample is two mosaics of its family's four haplotypes, and neighbouring markers are in LD."""
    founders = rng.random((4 * families, p)) < rng.uniform(0.2, 0.8, p)
    for marker in range(1, p):
        copied = rng.random(len(founders)) < (0.85 if marker % 5 else 0)
        founders[copied, marker] = founders[copied, marker - 1]
    choice = (rng.integers(4, size=(2, n, 1)) + np.cumsum(rng.random((2, n, p)) < 0.05, axis=2)) % 4
    calls = founders[choice + 4 * (np.arange(n) % families)[:, None], np.arange(p)].sum(axis=0) * 1.0
    calls[rng.random((n, p)) < missing] = np.nan
    return calls


def polygenic_trait(rng, calls, causal=3, major=0.4, polygenic=0.3):
    x = np.nan_to_num(calls - np.nanmean(calls, axis=0))
    chosen = rng.choice(np.flatnonzero(x.std(axis=0) > 0.3), causal, replace=False)
    parts = x[:, chosen] @ rng.choice([-1, 1], causal), x @ rng.normal(size=x.shape[1]), rng.normal(size=len(x))
    shares = major, polygenic, 1 - major - polygenic
    return 50 + 3 * sum(
        part * share**0.5 / (part.std() or 1) for part, share in zip(parts, shares, strict=True)
    ), chosen


def trial_of(rng, calls, count, gaps):
    """A row for each environment. One cause acts alike in all, and the other only in the first."""
    x = np.nan_to_num(calls - np.nanmean(calls, axis=0))
    chosen = rng.choice(np.flatnonzero(x.std(axis=0) > 0.5), 2, replace=False)
    background = rng.normal(size=(count + 1, x.shape[1])) @ x.T / np.sqrt(x.var(axis=0).sum())
    parts = 0.3 * background + 0.55 * rng.normal(size=background.shape)
    y = 20 + parts[0] + parts[1:] + 0.6 * x[:, chosen[0]] / x[:, chosen[0]].std()
    y[0] += 0.8 * x[:, chosen[1]] / x[:, chosen[1]].std()
    return np.where(rng.random(y.shape) < gaps, np.nan, y), chosen


def random_trait(rng, calls, causal=3, noise=1.0):
    chosen = rng.choice(calls.shape[1], min(causal, calls.shape[1]), replace=False)
    effects = rng.choice([-1, 1], len(chosen)) * rng.uniform(0.7, 1.5, len(chosen))
    return 50 + np.nan_to_num(calls[:, chosen], nan=1) @ effects + noise * rng.normal(size=len(calls))


def cases_of(rng, calls, share, causal=2, effect=1.0, others=0.0):
    """The top share of a liability with logistic noise."""
    x = np.nan_to_num(calls - np.nanmean(calls, axis=0))
    chosen = rng.choice(np.flatnonzero(x.std(axis=0) > 0.3), causal, replace=False)
    liability = effect * x[:, chosen].sum(axis=1) + others + rng.logistic(size=len(x))
    return (liability > np.quantile(liability, 1 - share)) * 1.0


def bed_rows(calls):
    """One row of bytes for each column of `calls`, which counts A1."""
    codes = np.select([np.isnan(calls), calls == 2, calls == 1], [0b01, 0b00, 0b10], 0b11).T
    codes = np.pad(codes, ((0, 0), (0, -len(calls) % 4))).reshape(len(codes), -1, 4)
    return (codes << np.array([0, 2, 4, 6])).sum(axis=2).astype(np.uint8)


def write_table(path, rows, delimiter="\t"):
    Path(path).write_text("".join(delimiter.join(map(cell, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def cell(value):
    return "NA" if value != value else f"{value:.12g}" if isinstance(value, float) else str(value)


@dataclass
class Panel:
    calls: np.ndarray
    y: np.ndarray
    iids: list
    snps: list

    @staticmethod
    def random(seed=1, n=61, p=40, causal=3, **options):
        rng = np.random.default_rng(seed)
        calls = random_calls(rng, n, p, **options)
        y = random_trait(rng, calls, causal).round(4)
        return Panel(calls, y, [f"L{row}x" for row in range(n)], [f"snp{column}" for column in range(p)])

    @staticmethod
    def related(seed=1, n=150, p=120, missing=0.02, **shares):
        rng = np.random.default_rng(seed)
        calls = related_calls(rng, n, p, missing)
        y = polygenic_trait(rng, calls, **shares)[0].round(4)
        return Panel(calls, y, [f"L{row}x" for row in range(n)], [f"snp{column}" for column in range(p)])

    def take(self, rows=slice(None), columns=slice(None)):
        ids, snps = np.array(self.iids)[rows].tolist(), np.array(self.snps)[columns].tolist()
        return Panel(self.calls[rows][:, columns], self.y[rows], ids, snps)

    def bim_rows(self):
        return [[1 + 2 * at // len(self.snps), snp, 0, 100 * (at + 1), "A", "G"] for at, snp in enumerate(self.snps)]

    def write_bed(self, prefix, fids=None):
        Path(f"{prefix}.bed").write_bytes(b"\x6c\x1b\x01" + bed_rows(self.calls).tobytes())
        write_table(f"{prefix}.bim", self.bim_rows())
        fam = zip(fids or ["0"] * len(self.iids), self.iids, self.y, strict=True)
        write_table(f"{prefix}.fam", ([fid, iid, 0, 0, 0, value] for fid, iid, value in fam), " ")
        return f"{prefix}.bed"

    @staticmethod
    def of(calls, y):
        return Panel(calls, y, [f"L{row}x" for row in range(len(y))], [f"snp{at}" for at in range(calls.shape[1])])

    def write_columns(self, path, **columns):
        return write_table(path, [["IID", *columns], *zip(self.iids, *columns.values(), strict=True)])

    def write_hapmap(self, path, letters=("GG", "AG", "AA", "NN")):
        labels = ["rs#", "alleles", "chrom", "pos", "strand", "assembly#", "center", "protLSID", "assayLSID"]
        rows = [
            [snp, "G/A", chrom, pos, "+", *["NA"] * 6, *(letters[int(call)] for call in np.nan_to_num(calls, nan=3))]
            for (chrom, snp, _, pos, *_), calls in zip(self.bim_rows(), self.calls.T, strict=True)
        ]
        return write_table(path, [[*labels, "panelLSID", "QCcode", *self.iids], *rows])

    def write_vcf(self, path, field="GT"):
        def call(value):
            if field == "DS":
                return "." if np.isnan(value) else value
            return "./." if np.isnan(value) else ("0/0", "0|1", "1/1")[int(value)]

        kind = "String" if field == "GT" else "Float"
        header = [
            ["##fileformat=VCFv4.2"],
            ["##contig=<ID=1>"],
            ["##contig=<ID=2>"],
            [f'##FORMAT=<ID={field},Number=1,Type={kind},Description="Genotype">'],
            ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *self.iids],
        ]
        rows = [
            [chrom, pos, snp, "G", "A", ".", ".", ".", field, *map(call, calls)]
            for (chrom, snp, _, pos, *_), calls in zip(self.bim_rows(), self.calls.T, strict=True)
        ]
        return write_table(path, header + rows)


def bgzip(data, block=300):
    blocks = []
    for start in [*range(0, len(data), block), len(data)]:
        part = data[start : start + block]
        body = zlib.compress(part, wbits=-15)
        head = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
        blocks.append(head + body + struct.pack("<II", zlib.crc32(part), len(part)))
    return b"".join(blocks)
