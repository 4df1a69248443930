"""A process that has imported everything, and forks for each job on this machine.

A job's own imports take two seconds, which is several times most jobs' work. Snakemake still starts
each job as a command. That command hands its standard streams to the worker, and waits. Where there
is no worker, as on a cluster's node, it does the job itself.
"""

import atexit
import gc
import json
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_TAKEN = b"+"


def import_for_good(name: str) -> None:
    """Import a module, and hide all that exists so far from the collector of cycles.

    The collector would add half a second to these imports, and as much again to the exit. After a
    fork, its first pass would copy all of the memory.
    """
    gc.disable()
    try:
        import_module(name)
        gc.freeze()
    finally:
        gc.enable()


@cache
def start(preload: str = "ergosde.study.preload") -> str:
    """Start the worker, which ends with this process, and return its address; or "" for none.

    Args:
        preload: The module whose import readies the worker.
    """
    import shutil
    import subprocess
    import tempfile

    if sys.platform != "linux":  # Elsewhere, forking after these imports is not safe.
        return ""
    folder = tempfile.mkdtemp(prefix="ergosde-")  # Only its owner can enter it.
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    address = f"{folder}/worker"
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
        except OSError:  # The path is too long for a socket, or the file system has none.
            return ""
        listener.listen(1024)  # Jobs wait here while the worker imports.
        command = [sys.executable, "-m", __name__, str(listener.fileno()), preload]
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=os.environ | _ONE_THREAD,
            cwd=folder,
        )
    atexit.register(process.communicate)  # Closes its input, and waits.
    atexit.register(process.kill)
    return address


def hand_over(address: str, log: str) -> int | None:
    """Have the worker do this process's job. Returns its exit status, or None if it took none."""
    if not address:
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(address)
            request = json.dumps({"folder": os.getcwd(), "log": log})  # noqa: PTH109
            socket.send_fds(connection, [request.encode()], [0, 1, 2])
            if connection.recv(1) != _TAKEN:
                return None
        except OSError:
            return None
        if status := connection.recv(1):
            return status[0]
    print("Error: the job was killed, perhaps for lack of memory.", file=sys.stderr, flush=True)
    return 1


def _serve(listener: socket.socket, preload: str) -> None:
    import select

    import_for_good(preload)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # The standard input closes when the parent ends, even by a kill.
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        with listener.accept()[0] as connection:
            if os.fork() == 0:
                try:
                    listener.close()
                    _do_job(connection)
                finally:
                    os._exit(0)


def _do_job(connection: socket.socket) -> None:
    from ergosde.graph.jobs import run_logged

    def end_with_the_command() -> None:
        with suppress(OSError):
            connection.recv(1)
        os._exit(1)

    for kind in signal.SIGCHLD, signal.SIGINT:
        signal.signal(kind, signal.SIG_DFL)
    text, streams, *_ = socket.recv_fds(connection, 2**16, 3)
    request = json.loads(text)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    os.chdir(request["folder"])
    connection.send(_TAKEN)
    threading.Thread(target=end_with_the_command, daemon=True).start()
    connection.send(bytes([run_logged(request["log"])]))


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2])
