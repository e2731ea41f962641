"""How much memory is left to this process."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# For each version of control groups: the files with the limit and the usage, and the prefix of totals in memory.stat.
_GROUP_FILES = (("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))


def free_memory() -> float:
    """Bytes that this process can still take, as far as the machine, its control groups and its own limits tell."""
    import psutil

    process = psutil.Process()
    usage = process.memory_info()
    free = [float(psutil.virtual_memory().available), free_in_groups(Path("/proc/self"), usage.rss)]
    for name, field in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) > 0:
            free.append(limit - getattr(usage, field))
    return min(free)


def free_in_groups(process: Path, resident: int) -> float:
    """What the tightest control group leaves. Slurm and systemd limit a group between the root and the process's."""
    free = math.inf
    with contextlib.suppress(OSError, ValueError):
        for group in _groups(process):
            for limit, usage, total in _GROUP_FILES:
                with contextlib.suppress(OSError, ValueError):  # No limit is a missing file, or "max".
                    free = min(free, int((group / limit).read_text()) - max(_used(group, usage, total), resident))
    return free


def _used(group: Path, usage: str, total: str) -> int:
    """What all of a group's processes hold, without the cached files that the system would drop to make room."""
    try:
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        cached = sum(int(counts.get(total + name, 0)) for name in ("active_file", "inactive_file"))
        return int((group / usage).read_text()) - cached
    except (OSError, ValueError):
        return 0


def _groups(process: Path) -> Iterator[Path]:
    """The folders of the process's own groups, and of all above them that it can see."""
    own = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        kind = system.partition(" ")[0]
        if kind in own:
            root, place = map(_unescaped, mount.split()[3:5])
            below = own[kind].relative_to(root) if own[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(place, part) for part in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
