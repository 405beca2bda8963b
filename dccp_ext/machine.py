"""How much more memory this process can have, as far as the system tells."""

import os
import re
import sys
from pathlib import Path

SURELY_FREE = 2e7
"""Bytes. It is not worth asking the system about less."""
ASSUMED_BYTES = 8e9
"""Where the system does not tell: a small laptop's."""
CONTAINER_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "rss"),
)
"""In both versions of Linux's control groups: the limit, and where the use stands."""


def free_bytes() -> float:
    """The least of what the machine, a container and ``ulimit`` leave."""
    if sys.platform == "win32":
        return ASSUMED_BYTES
    import resource

    room = [1024 * (_figure("/proc/meminfo", "MemAvailable:") or 0) or _installed_bytes()]
    for limit_file, use_file, label in CONTAINER_FILES:
        if (limit := _figure(limit_file, "")) is not None:
            room.append(limit - (_figure(use_file, label) or 0))
    for kind, label in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room.append(limit - 1024 * (_figure("/proc/self/status", label) or 0))
    return max(min(room), 0)


def _installed_bytes() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _figure(path: str, label: str) -> int | None:
    try:
        found = re.search(rf"(?m)^{label}\s*(\d+)", Path(path).read_text())
    except OSError:
        return None
    return int(found[1]) if found else None
