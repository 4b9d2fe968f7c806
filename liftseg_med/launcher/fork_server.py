"""A process that imports the stages once, and forks for each job that rules/run_job.py hands it.

Starting Python and its libraries would else take as long as the stages themselves. A job still has
a process of its own, which ends when Snakemake ends the one that it started.
"""

import gc
import json
import multiprocessing
import os
import socket
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from tempfile import TemporaryDirectory

from liftseg_med.pipeline import module_of
from liftseg_med.process import collect_garbage_rarely
from liftseg_med.rules import patient_job
from liftseg_med.rules.run_job import SERVER

LONGEST_ADDRESS = 100  # bytes, of a Unix socket


@contextmanager
def fork_server(
    stages: Collection[str], outdir: Path, environment: dict[str, str]
) -> Iterator[dict[str, str]]:
    """Serve jobs of these stages meanwhile. Yields the environment in which they find it."""
    with TemporaryDirectory(prefix="liftseg-") as private:
        address = f"{private}/jobs"
        # On macOS, system libraries do not survive a fork.
        if not stages or sys.platform != "linux" or len(os.fsencode(address)) > LONGEST_ADDRESS:
            yield environment
            return
        with socket.create_server(address, family=socket.AF_UNIX) as listener:
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(listener.fileno()), *stages],
                stdin=subprocess.PIPE,  # it ends when this closes, however we end
                stderr=subprocess.DEVNULL,  # if it fails, each job runs by itself and says why
                pass_fds=[listener.fileno()],
                cwd=outdir,
                env=environment,
            )
        with server:
            yield environment | {SERVER: f"{address}\n{sys.executable}"}


def _load(stages: Collection[str]) -> None:
    collect_garbage_rarely()
    for stage in stages:
        import_module(module_of(stage))
    if "solve" in stages:  # numba loads a kernel when it is first called
        import_module("liftseg_med.solver.segmentation").solve([[[0, 1], [1, 1]]])
    gc.freeze()  # or each job would copy the pages that its collector visits


def _serve(listener: socket.socket) -> None:
    jobs: dict[socket.socket, BaseProcess] = {}
    try:
        while True:
            ready = wait(
                [listener, sys.stdin.fileno(), *jobs, *(j.sentinel for j in jobs.values())]
            )
            if sys.stdin.fileno() in ready:
                return
            for client, job in list(jobs.items()):
                if client in ready:  # it has no more to say, and so has gone
                    job.kill()
                if client in ready or job.sentinel in ready:
                    jobs.pop(client).join()
                    with client, suppress(OSError):
                        client.sendall(str(job.exitcode).encode())
            if listener in ready:
                client, _ = listener.accept()
                jobs[client] = _fork(client, [listener, client, *jobs])
    finally:
        for job in jobs.values():
            job.kill()


def _fork(client: socket.socket, sockets: list[socket.socket]) -> BaseProcess:
    _, outputs, _, _ = socket.recv_fds(client, 1, 2)
    with client.makefile() as stream:
        asked = json.loads(stream.readline())

    def run() -> None:
        for inherited in sockets:
            inherited.close()
        for standard, descriptor in enumerate(outputs, start=1):
            os.dup2(descriptor, standard)
        os.environ.update(asked["environment"])
        patient_job.main(asked["arguments"])

    client.sendall(b"\0")
    job = multiprocessing.get_context("fork").Process(target=run)
    job.start()
    for descriptor in outputs:
        os.close(descriptor)
    return job


if __name__ == "__main__":
    _load(sys.argv[2:])
    _serve(socket.socket(fileno=int(sys.argv[1])))
