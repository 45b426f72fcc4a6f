"""The panels, and what `bits` is compared with on them."""

import gzip
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.measuring import FOLDER, Cost, bits, in_turn, plink2, report, screening, seconds_of, steps_kept
from bits_cli.arrays import Floats, Indices
from bits_cli.genotypes.sources import BED_HEADER, CallFile, Calls


@dataclass(frozen=True)
class Panel:
    design: str
    n: int
    p: int

    @property
    def name(self) -> str:
        return f"{self.design}-{self.n}x{self.p}"

    def flags(self) -> list[str]:
        """Simulates the panel on first use."""
        if not (FOLDER / f"{self.name}.bed").exists():
            bits("simulate", "--design", self.design, "--n", self.n, "--p", self.p, "--out", self.name)
        return ["--bfile", self.name, "--pheno", f"{self.name}.pheno.tsv"]

    def calls(self, indices: Indices) -> Floats:
        file = CallFile(FOLDER / f"{self.name}.bed", self.p, len(BED_HEADER))
        return Calls(self.n, self.p, [file]).values(indices)

    def trait(self) -> Floats:
        return np.loadtxt(FOLDER / f"{self.name}.pheno.tsv", skiprows=1, usecols=1)

    @cached_property
    def _sparse(self) -> sparse.csc_array:
        """A twentieth of the minor-allele-coded matrix."""
        sampled, blocks = np.arange(0, self.p, 20), []
        for indices in np.array_split(sampled, 30):
            calls = self.calls(indices)
            is_major = np.nanmean(calls, axis=1, keepdims=True) > 1
            blocks.append(sparse.csc_array(np.nan_to_num(np.where(is_major, 2 - calls, calls)).T))
        return sparse.hstack(blocks, format="csc")

    def baseline(self) -> float:
        """Seconds for one SciPy CSC product with the whole matrix, scaled from a part of it."""
        matrix, vector = self._sparse, self.trait()
        return seconds_of(lambda: matrix.T @ vector, 21) * self.p / matrix.shape[1]

    def read_once(self) -> float:
        def read() -> None:
            buffer = bytearray(2**22)
            with (FOLDER / f"{self.name}.bed").open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass

        return seconds_of(read, 3)

    def write(self, name: str, columns: Floats) -> str:
        """A table with a column for each row of `columns`."""
        lines = ["\t".join(["IID", *(f"{name}{number}" for number in range(len(columns)))])]
        lines += ["\t".join([f"s{row}", *map(str, values)]) for row, values in enumerate(columns.T)]
        (FOLDER / f"{name}.tsv").write_text("\n".join(lines))
        return f"{name}.tsv"

    def glm(self) -> Cost:
        return plink2(*self.flags(), "--glm", "allow-no-covars", "--out", "glm", repeats=3)


def against_baseline(
    job: str, panel: Panel, least: int, *flags: object, rounds: int = 3, most_bytes: float = np.inf
) -> None:
    """A screen with these flags, and the baseline, in turn."""
    cost, product = in_turn(screening(*flags), lambda: Cost(panel.baseline(), 0), rounds=rounds)
    ratio = (steps := steps_kept()) * product.seconds / cost.seconds
    comparison = f"{ratio:.1f}× the speed of {steps:,} products of {1000 * product.seconds:.0f} ms"
    target = f"{least}×" + f", under {most_bytes / 1e9:g} GB" * (most_bytes < np.inf)
    report(job, cost, comparison, target, ratio >= least and cost.peak_bytes < most_bytes)


NAM = Panel("nam", 3951, 546_034)
OUTBRED = Panel("outbred", 10_000, 200_000)


def mouse() -> str:
    """GEMMA's mice, from the Debian package gemma-doc: as they are in `mouse-all`, and filtered by PLINK 2."""
    if not (FOLDER / "mouse.bed").exists():
        for extension in ("bed", "bim", "fam"):
            packed = Path(f"/usr/share/doc/gemma/example/mouse_hs1940.{extension}.gz").read_bytes()
            (FOLDER / f"mouse-all.{extension}").write_bytes(gzip.decompress(packed))
        plink2("--bfile", "mouse-all", "--maf", 0.02, "--nonfounders", "--make-bed", "--out", "mouse")
    return "mouse"
