"""One thread for BLAS, for as long as any thread of this process asks for that."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock, _shared = threading.Lock(), ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Blocks may overlap on several threads, and the last to end restores the user's setting.

    OpenBLAS has one limit for the process, which only the thread that set it can lift, so a thread
    is kept for that. Other libraries have a limit for each thread.
    """
    global _users
    with _lock:
        if not _users:
            keeper = _shared.enter_context(ThreadPoolExecutor(1))
            limit = keeper.submit(threadpool_limits, 1, "blas").result()
            _shared.callback(lambda: keeper.submit(limit.restore_original_limits).result())
        _users += 1
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _shared.close()
