import sys

from benchmarks import calibration, scale, speed
from benchmarks.measuring import FOLDER

USUAL = [
    speed.screen,
    speed.startup,
    speed.traits,
    speed.methods,
    speed.refinement,
    speed.loci,
    speed.long_path,
    scale.memory,
]
ON_REQUEST = [
    calibration.calls,
    calibration.prediction,
    scale.cluster,
    scale.large,
    scale.growth,
]  # The last two write 11 GB of panels.


def main() -> None:
    suites = {suite.__name__: suite for suite in USUAL + ON_REQUEST}
    if set(sys.argv[1:]) - set(suites):
        sys.exit(f"The suites are: {' '.join(suites)}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    print("| Job | Cost | Compared | Target |\n| --- | --- | --- | --- |")
    for suite in [suites[name] for name in sys.argv[1:]] or USUAL:
        suite()


main()
