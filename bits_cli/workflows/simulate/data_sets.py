"""`bits simulate --design`: a data set with known truth, as files that `bits screen` reads."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.errors import InputError
from bits_cli.results.outputs import Content
from bits_cli.runtime import budget
from bits_cli.runtime.resources import Resources
from bits_cli.simulation.designs import DESIGNS, draw, true_size
from bits_cli.simulation.panels import PANELS, Panel, PanelSpec


@dataclass(frozen=True)
class SimulationOptions:
    design: str
    n: int | None
    p: int | None
    causal: int | None
    heritability: float | None
    seed: int


def simulate(options: SimulationOptions, resources: Resources) -> tuple[dict[str, Content], dict[str, str]]:
    """The files by suffix, and the suffix that goes with each flag of `bits screen`."""
    if options.design in PANELS:
        return _panel(options, resources), {"--bed": ".bed", "--pheno": ".pheno.tsv"}
    if options.design not in DESIGNS:
        raise InputError(f"--design {options.design!r} is not known. Choose from {', '.join([*DESIGNS, *PANELS])}.")
    flags = {"--matrix": ".npy", "--samples": ".samples.txt", "--markers": ".markers.txt", "--pheno": ".pheno.tsv"}
    return _paper_design(options, resources), flags


def require_room_for_truth(design: str, p: int) -> None:
    if p < true_size(design):
        raise InputError(f"--p {p} is less than the {true_size(design)} true markers of {design!r}. Raise it.")


def _paper_design(options: SimulationOptions, resources: Resources) -> dict[str, Content]:
    if options.causal is not None or options.heritability is not None:
        raise InputError(f"--causal and --heritability go with {' or '.join(PANELS)}; {options.design!r} fixes both.")
    n, p = options.n or 100, options.p or 2000
    require_room_for_truth(options.design, p)
    resources.require(budget.PROGRAM + 32 * n * p, f"A matrix of {n:,} × {p:,}")
    data = draw(options.design, n, p, np.random.default_rng(options.seed))
    matrix = io.BytesIO()
    np.save(matrix, data.x.T)
    return {
        ".npy": matrix.getvalue(),
        ".samples.txt": (f"s{row}\n".encode() for row in range(n)),
        ".markers.txt": (f"m{index}\n".encode() for index in range(p)),
        ".pheno.tsv": _phenotype_lines("y", (repr(value) for value in data.y.tolist())),
        ".causal.tsv": _causal_lines(data.effects),
    }


def _panel(options: SimulationOptions, resources: Resources) -> dict[str, Content]:
    default_n, default_p = PANELS[options.design][2]
    n, p = options.n or default_n, options.p or default_p
    causal = min(PanelSpec.causal, p) if options.causal is None else options.causal
    heritability = PanelSpec.heritability if options.heritability is None else options.heritability
    if causal > p:
        raise InputError(f"--causal {causal} is more than the {p} markers. Lower it.")
    if not 0 < heritability <= 1:
        raise InputError(f"--heritability {heritability:g} is not possible. Give more than 0 and at most 1.")
    resources.require(budget.PROGRAM + 16 * p + 500 * n, f"A panel of {n:,} × {p:,}")
    panel = Panel(PanelSpec(options.design, n, p, causal, heritability), np.random.default_rng(options.seed))
    return {
        ".bed": panel.bed(),
        ".bim": panel.bim(),
        ".fam": (f"0 s{row} 0 0 0 -9\n".encode() for row in range(n)),
        ".pheno.tsv": _phenotype_lines("starch", (f"{value:.6f}" for value in panel.trait())),
        ".causal.tsv": _causal_lines(panel.effects),
    }


def _phenotype_lines(trait: str, values: Iterable[str]) -> Iterator[bytes]:
    yield f"IID\t{trait}\n".encode()
    yield from (f"s{row}\t{value}\n".encode() for row, value in enumerate(values))


def _causal_lines(effects: Floats) -> Iterator[bytes]:
    yield b"snp\teffect\n"
    yield from (f"m{index}\t{effects[index]:.8g}\n".encode() for index in np.flatnonzero(effects))
