"""32 starts of 41 circles on one worker and on two: ``python -m benchmarks.parallel``."""

import dccp_ext as dc
from benchmarks.speed_models import circles


def main() -> None:
    serial = None
    for label, n_jobs in (("1 worker", 1), ("2 workers, started", 2), ("2 workers, running", 2)):
        result = dc.solve(circles(41, 0), best_of=32, n_jobs=n_jobs)
        serial = serial or result.total_time
        print(
            f"{label:20} {result.total_time:5.2f} s  {serial / result.total_time:.2f} times  "
            f"radius {result.value:.8f}"
        )


if __name__ == "__main__":
    main()
