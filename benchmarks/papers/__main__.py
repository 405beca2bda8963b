"""Runs the papers' experiments, and prints our figures beside theirs as Markdown tables."""

import argparse
import warnings

from benchmarks.papers.experiments import EXPERIMENTS


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--full", action="store_true", help="use the papers' sizes")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(EXPERIMENTS))
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in EXPERIMENTS]:
        parser.error(f"no experiment {unknown[0]!r}; choose from {', '.join(EXPERIMENTS)}")
    # Starts that end infeasible are counted in the figures.
    warnings.filterwarnings("ignore", "The solve stopped at an infeasible point")
    print("Unless a row says otherwise, accelerate=False and polish=False.")
    for name in options.names or EXPERIMENTS:
        experiment = EXPERIMENTS[name]
        print(f"\n## {name}\n\n{experiment.__doc__}\n\n| figure | ours | paper |\n|---|---|---|")
        for figure in experiment(options.full):
            print(f"| {' | '.join(figure)} |", flush=True)


if __name__ == "__main__":
    main()
