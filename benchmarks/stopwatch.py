"""Run a command, and then print its seconds, peak megabytes and exit status.

This is a process of its own because a child's peak memory starts at that of its parent.
"""

import os
import sys
import time

started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - started, megabytes, os.waitstatus_to_exitcode(status))
