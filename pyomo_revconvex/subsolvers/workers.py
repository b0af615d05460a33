"""Worker processes for subproblems so large that a subsolver could not be stopped in time.

Clarabel cannot be stopped in its set-up or in a factorisation, nor the MIP solver of HiGHS in an LP
or a heuristic. A thread would have to run on; a process can be killed.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo_revconvex.subsolvers import jobs

# Unlike `multiprocessing`, this neither imports the user's script again nor forks its threads.
_LAUNCH = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "import runpy; runpy.run_path(sys.argv[1], run_name='__main__')"
)
# A start takes about a quarter of a second, so a process is kept for the next job of a solve.
_idle: list[subprocess.Popen[bytes]] = []


class NoWorkerError(Exception):
    """No process could be started, so the caller has to do the job itself."""


class Job:
    """One job of `jobs.py`. One thread waits in `run`, and any other may `kill` it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_killed, self._lock = False, threading.Lock()

    def run(self, name: str, *arguments: Any, report: jobs.Reporter = lambda _: False) -> Any:
        """Return the job's result, or None if its process has been killed or has crashed."""
        process, is_ready = _take_idle(), True
        if process is None:
            process, is_ready = _launched(), False
        assert process.stdin is not None
        assert process.stderr is not None
        is_done = False
        with self._lock:
            self._process = process
            if self._is_killed:
                process.kill()
        try:
            if not (is_ready or any(line.endswith(jobs.READY) for line in process.stderr)):
                if self._is_killed:
                    return None
                raise NoWorkerError
            jobs.send(process.stdin, (name, arguments))
            while True:
                is_done, message = pickle.load(process.stderr)
                if is_done:
                    return message
                jobs.send(process.stdin, report(message))
        except (EOFError, OSError, pickle.UnpicklingError):
            return None
        finally:
            with self._lock:
                self._process = None
                if is_done and not self._is_killed:
                    _idle.append(process)
                else:
                    _end(process)

    def kill(self) -> None:
        with self._lock:
            self._is_killed = True
            if self._process is not None:
                self._process.kill()


def end_idle_workers() -> None:
    while (process := _take_idle()) is not None:
        _end(process)


atexit.register(end_idle_workers)
if hasattr(os, "register_at_fork"):
    # A parent and its child must not send jobs to the same worker.
    os.register_at_fork(before=end_idle_workers, after_in_child=_idle.clear)


def _take_idle() -> subprocess.Popen[bytes] | None:
    # Another thread may take the last one at any moment.
    with suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _end(process)
        return process
    return None


def _launched() -> subprocess.Popen[bytes]:
    # Where Python is frozen or embedded, the executable is the application itself.
    name = Path(sys.executable or "").name.lower()
    if getattr(sys, "frozen", False) or not name.startswith("python"):
        raise NoWorkerError
    try:
        return subprocess.Popen(
            [sys.executable, "-c", _LAUNCH, jobs.__file__, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # Ctrl-C in a terminal is for the parent alone.
            start_new_session=True,
        )
    except OSError as error:
        raise NoWorkerError from error


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stderr)):
        with suppress(OSError):
            pipe.close()
