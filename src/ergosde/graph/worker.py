"""A process that has imported everything, and forks for each job on this machine.

A job's own imports take a second or two, which is several times most jobs' work. So if the
environment names a worker, the job's command hands over its words and its standard streams, and
waits. Otherwise, as on a cluster's node or in a user's shell, the same command does the job itself.

Every job imports this module, so what only the worker needs is imported where it is used.
"""

import os
import socket
import sys
from collections.abc import Callable

ADDRESS = "ERGOSDE_WORKER"
"""The environment variable that names the worker's socket. If it is empty, none is started."""
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
"""glibc then reuses freed arrays, where it would return their pages and fault them in again."""
_TAKEN = b"+"


def import_for_good(name: str) -> None:
    """Import a module, and hide all that exists so far from the collector of cycles.

    The collector would add half a second to these imports, and as much again to the exit. After a
    fork, its first pass would copy all of the memory.
    """
    import gc

    gc.disable()
    try:
        __import__(name)
        gc.freeze()
    finally:
        gc.enable()


def start() -> None:
    """Start the worker for this process's jobs, unless it has one. It ends with this process."""
    import atexit
    import subprocess

    # Elsewhere than on Linux, forking after these imports is not safe.
    if sys.platform != "linux" or ADDRESS in os.environ:
        return
    address = f"ergosde-{os.urandom(16).hex()}"
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(f"\0{address}")  # An abstract name, so that no kill leaves a file.
        except OSError:  # A sandbox may forbid it.
            return
        listener.listen(1024)  # Jobs wait here while the worker imports.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ergosde.cli.preload", str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=_MEMORY | os.environ | dict.fromkeys(_THREADS, "1"),
            cwd="/",
        )
    os.environ[ADDRESS] = address
    atexit.register(process.communicate)  # Closes its input, and waits.
    atexit.register(process.kill)


def _is_ours(connection: socket.socket) -> bool:
    """Whether this user is at the other end. An abstract socket has no permissions."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _, user, _ = memoryview(credentials).cast("I")
    return user == os.geteuid()


def hand_over(words: list[str]) -> int | None:
    """Have the worker do this process's job. Returns its exit status, or None if it took none."""
    if not (address := os.environ.get(ADDRESS)):
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(f"\0{address}")
            if not _is_ours(connection):
                return None
            request = os.fsencode("\0".join([os.getcwd(), *words]))  # noqa: PTH109
            socket.send_fds(connection, [len(request).to_bytes(8)], [1, 2])
            connection.sendall(request)
            if connection.recv(1) != _TAKEN:
                return None
        except OSError:
            return None
        if status := connection.recv(1):
            return status[0]
    print("Error: the job was killed, perhaps for lack of memory.", file=sys.stderr, flush=True)
    return 1


def serve(listener: socket.socket, run: Callable[[list[str]], int]) -> None:
    """Fork for each command that connects, until the standard input closes."""
    import select
    import signal

    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # The standard input closes when the parent ends, even by a kill.
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        with listener.accept()[0] as connection:
            if _is_ours(connection) and os.fork() == 0:
                try:
                    listener.close()
                    for kind in signal.SIGCHLD, signal.SIGINT:
                        signal.signal(kind, signal.SIG_DFL)
                    _do_job(connection, run)
                finally:
                    os._exit(0)


def _do_job(connection: socket.socket, run: Callable[[list[str]], int]) -> None:
    import threading

    def end_with_the_command() -> None:
        try:
            connection.recv(1)
        finally:
            os._exit(1)

    size, streams, *_ = socket.recv_fds(connection, 8, 2)
    request = connection.recv(int.from_bytes(size), socket.MSG_WAITALL)
    folder, *words = os.fsdecode(request).split("\0")
    for number, stream in enumerate(streams, 1):
        os.dup2(stream, number)
    os.chdir(folder)
    connection.send(_TAKEN)
    threading.Thread(target=end_with_the_command, daemon=True).start()
    connection.send(bytes([run(words)]))
