"""Where jobs run: in this process, in local processes, or on a Dask cluster. Each yields every job's result once."""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from typing import Any

import cloudpickle

from ssg_env.agents.comparison.jobs import ComparisonJob, JobResult, run_job
from ssg_env.errors import InputError, MissingExtra
from ssg_env.runtime.limits import Budget

FinishedJobs = Generator[tuple[ComparisonJob, JobResult], None, None]

_POLL_SECONDS = 0.2
_CONNECT_SECONDS = 10
_ROLL_CALL_SECONDS = 2.0


def in_this_process(jobs: Sequence[ComparisonJob], budget: Budget) -> FinishedJobs:
    for job in jobs:
        budget.check()
        result = run_job(job)
        if result.error:
            budget.check()  # Being interrupted is no failure.
        yield job, result


def in_processes(jobs: Sequence[ComparisonJob], count: int, budget: Budget) -> FinishedJobs:
    """The standard library's pools lose every waiting job when one worker dies, so this keeps its own workers."""
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(jobs))
    workers: dict[Any, Any] = {}
    running: dict[Any, ComparisonJob] = {}
    try:
        while waiting or running:
            budget.check()
            while waiting and len(running) < count:
                pipe = next((pipe for pipe in workers if pipe not in running), None)
                if pipe is None:
                    pipe, far_end = context.Pipe()
                    workers[pipe] = context.Process(target=_serve, args=(far_end,), daemon=True)
                    workers[pipe].start()
                    far_end.close()
                running[pipe] = waiting.pop()
                _send(pipe, running[pipe])
            ready: list[Any] = multiprocessing.connection.wait(list(running), _POLL_SECONDS)
            for pipe in ready:
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    budget.check()
                    workers[pipe].join()
                    result = JobResult({}, f"its process died with status {workers.pop(pipe).exitcode}")
                yield running.pop(pipe), result
    finally:
        for worker in workers.values():
            worker.kill()
            worker.join()


def _send(pipe: Any, job: ComparisonJob) -> None:
    try:
        pipe.send_bytes(cloudpickle.dumps(job))  # Unlike pickle, it also sends an agent class from a notebook.
    except OSError:  # The worker is dead, which shows when its answer is read.
        return


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C does.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    while True:
        pipe.send(run_job(cloudpickle.loads(pipe.recv_bytes())))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def on_cluster(jobs: Sequence[ComparisonJob], address: str, budget: Budget) -> FinishedJobs:
    """If a worker dies, the scheduler gives its jobs to another. With none, they wait: a queue may yet start one."""
    try:
        import distributed
    except ImportError as error:
        raise MissingExtra("cluster", '"dask[distributed]"') from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        pending = {client.submit(run_job, job, pure=False): job for job in jobs}
        called, has_workers = -_ROLL_CALL_SECONDS, True
        while pending:
            budget.check()
            if budget.seconds - called >= _ROLL_CALL_SECONDS:
                called, has_workers = budget.seconds, _call_the_roll(client, address, has_workers)
            time.sleep(_POLL_SECONDS / 4)
            for future in [future for future in pending if future.status in ("finished", "error", "cancelled")]:
                try:
                    result = future.result(timeout=_CONNECT_SECONDS)
                except TimeoutError:  # Its worker died just now, and it is being run again.
                    continue
                except (Exception, distributed.CancelledError) as error:
                    result = JobResult({}, f"{type(error).__name__}: {error}")
                yield pending.pop(future), result


def _call_the_roll(client: Any, address: str, had_workers: bool) -> bool:
    """Whether the cluster has workers. Warns when it has just been found to have none."""
    with contextlib.suppress(OSError):  # The loss of the scheduler shows in the jobs.
        if client.status == "running" and not client.nthreads():
            if had_workers:
                advice = f"start one with `dask worker {address} --nthreads 1`, or stop with Ctrl-C"
                warnings.warn(f"waiting, since the Dask cluster has no workers; {advice}", RuntimeWarning, stacklevel=2)
            return False
    return True
