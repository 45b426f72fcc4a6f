"""Each command runs within the amount that its first refusal advises."""

import re
import subprocess
import sys

import numpy as np
import pytest

from tests.data import Panel, write_table
from tests.reference_mixed import kinship
from tests.running import BITS, need

# A child starts with its parent's peak, so a small process stands in between.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""
MANY = "--bfile wide --pheno many.tsv --polygenic 0.5 --checkpoint-every 0"
COMMANDS = {
    f"loci {MANY} --scan": None,
    "loci --bfile tall --kinship k.txt --scan --report": None,
    "loci --bfile tall --pheno cases.tsv --family binomial": None,
    "screen --bfile wide --pheno many.tsv --max-size 2 --scan": None,
    "screen --matrix tall.npy --samples tall.fam --pheno cases.tsv --pcs 2": None,
    "refine --bfile tall": None,
    "cv --bfile tall --methods bits,loci --splits 1": None,
    "predict --bfile wide --model stored": f"loci {MANY} --out stored",
    "simulate --design nam --n 500 --p 20000": None,
    "study --designs ind --replicates 1": None,
}


def write_inputs():
    rng, wide, tall = np.random.default_rng(1), Panel.random(n=12, p=15_000), Panel.related(n=700, p=300)
    wide.snps = [f"scaffold_{'x' * 60}_{snp}" for snp in wide.snps]
    wide.write_bed("wide")
    wide.write_columns("many.tsv", **{f"{'trait' * 30}{number}": rng.normal(size=12) for number in range(16)})
    tall.write_bed("tall")
    tall.write_columns("cases.tsv", y=1 * (tall.y > np.median(tall.y)))
    np.save("tall.npy", tall.calls)
    write_table("k.txt", kinship(tall.calls).round(6))


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: " ".join(command.split()[:3]))
def test_the_advised_amount_holds(bits, command):
    need(sys.platform == "linux", "the peak is read as Linux gives it")
    write_inputs()
    if before := COMMANDS[command]:
        assert bits(*before.split()).code == 0
    words = [*command.split(), "--threads", "1", "--quiet", "--memory"]
    refusal = bits(*words, "100M")
    refusal.refused("--memory")
    advised = int(re.search(r"--memory (\d+)M", refusal.err)[1])
    peak = subprocess.check_output([sys.executable, "-c", LAUNCHER, *BITS, *words, f"{advised}M"], text=True)
    assert float(peak.split()[-1]) <= advised
