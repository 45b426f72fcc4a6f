import sys

from benchmarks import calibration, formats, joint, kinship, robustness, scale, speed
from benchmarks.measuring import FOLDER

USUAL = [
    *(speed.screen, speed.first_run, speed.startup, speed.traits, formats.dosages, formats.hard_calls, scale.cluster),
    *(speed.refinement, speed.loci, speed.scan, speed.cases, speed.trial, scale.memory, kinship.gaps),
    *(joint.environments, speed.genes),
]
ON_REQUEST = [
    *(speed.methods, speed.long_path, calibration.calls, calibration.prediction, calibration.binary, calibration.tails),
    *(robustness.hard, robustness.regions, robustness.prevalence, kinship.bolt, kinship.herd, kinship.solvers),
    *(kinship.million, joint.trials),
    *(scale.cohort, scale.large, scale.growth),  # These write 14 GB of panels.
]


def main() -> None:
    suites = {suite.__name__: suite for suite in USUAL + ON_REQUEST}
    if set(sys.argv[1:]) - set(suites):
        sys.exit(f"The suites are: {' '.join(suites)}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    print("| Job | Cost | Compared | Target |\n| --- | --- | --- | --- |")
    for suite in [suites[name] for name in sys.argv[1:]] or USUAL:
        suite()


if __name__ == "__main__":  # Dask's workers import this file.
    main()
