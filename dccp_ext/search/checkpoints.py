"""The best point so far of each start that runs in a worker, kept where Ctrl-C cannot lose it.

On Ctrl-C joblib ends its workers at once, and whatever they have not returned goes with them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dccp_ext.arrays import Array
from dccp_ext.local.outcome import Record


@dataclass(frozen=True)
class Checkpoints:
    folder: Path
    """It exists for as long as the solve waits for its workers."""
    feas_tol: float

    def observer(self, start: int) -> Callable[[Record], bool] | None:
        """Saves each better point, and stops a thread that the solve has left behind.

        None on another machine, which does not see the folder.
        """
        best = (np.inf, np.inf)

        def observe(record: Record) -> bool:
            nonlocal best
            rank = (max(record.violation, self.feas_tol), record.objective)
            if rank < best:
                best = rank
                self._save(start, record.x)
            return not self.folder.exists()

        return observe if self.folder.exists() else None

    def saved(self) -> dict[int, Array]:
        return {
            int(path.stem): np.frombuffer(path.read_bytes()) for path in self.folder.glob("*.x")
        }

    def _save(self, start: int, x: Array) -> None:
        draft = self.folder / f"{start}.draft"
        with suppress(OSError):  # A full disk is no reason to fail a start.
            draft.write_bytes(x.tobytes())
            draft.replace(draft.with_suffix(".x"))
