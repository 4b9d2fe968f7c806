"""The program that each rule of a patient starts. It hands its job to the fork server, if any.

It imports next to nothing, so that it starts at once.
"""

import json
import os
import socket
import sys

SERVER = "LIFTSEG_FORK_SERVER"  # the variable with the server's socket, and then its Python


def run_on_server(arguments: list[str]) -> int | None:
    """The job's exit status, or None if no server has taken it."""
    address, _, python = os.environ.get(SERVER, "").partition("\n")
    if python != sys.executable:  # as in a rule's conda environment
        return None
    job = {"arguments": arguments, "environment": dict(os.environ)}
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(address)
            socket.send_fds(connection, [b"\0"], [sys.stdout.fileno(), sys.stderr.fileno()])
            connection.sendall(json.dumps(job).encode() + b"\n")
            is_taken = connection.recv(1)
        except OSError:
            return None
        return int(connection.recv(16) or 1) if is_taken else None


if __name__ == "__main__":
    status = run_on_server(sys.argv[1:])
    if status is None:
        from liftseg_med.rules.patient_job import main

        main(sys.argv[1:])
    sys.exit(status)
