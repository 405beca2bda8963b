"""Applied models and a controller's re-solves beside CasADi: python -m benchmarks.casadi_race"""

import argparse
from pathlib import Path

from benchmarks.casadi_race.race import race
from benchmarks.measure import in_own_process

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases with one of these in their name")
    parser.add_argument("--grids", type=Path, help="a file of grids, in place of generated ones")
    options = parser.parse_args()
    in_own_process(race, options.words, options.grids)
