"""32 starts of 41 circles on one worker and on two: ``python -m benchmarks.parallel``."""

import joblib

import dccp_ext as dc
from benchmarks.speed_models import circles

RUNS = (
    ("1 worker", 1, "loky"),
    ('2 workers, backend "multiprocessing"', 2, "multiprocessing"),
    ("2 workers, first call", 2, "loky"),
    ("2 workers, later calls", 2, "loky"),
)


def main() -> None:
    serial = None
    for label, n_jobs, backend in RUNS:
        with joblib.parallel_config(backend):
            result = dc.solve(circles(41, 0), best_of=32, n_jobs=n_jobs)
        serial = serial or result.total_time
        print(
            f"{label:38} {result.total_time:5.2f} s  {serial / result.total_time:.2f} times  "
            f"radius {result.value:.8f}"
        )


if __name__ == "__main__":
    main()
