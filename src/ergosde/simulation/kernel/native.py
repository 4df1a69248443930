"""LLVM IR → machine code, cached on disk.

Numba's own cache cannot hold generated functions, and using it means importing Numba in every
job. The cache holds object code instead, which llvmlite alone loads in milliseconds.
"""

import hashlib
import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, lru_cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ergosde.errors import ErgosdeError, ErgosdeWarning
from ergosde.files import atomic
from ergosde.fingerprint import fingerprint
from ergosde.locks import Lock

PREFIX = "ergosde_"
"""Functions whose names start with this are exported."""
_PATIENCE = 60
"""Seconds to wait for another process that is compiling the same code. The lock only saves work,
since files are written atomically, so after that this one compiles it too."""
_loaded: dict[str, "Library"] = {}
_lock = threading.RLock()


class Library:
    """Machine code in memory."""

    def __init__(self, code: bytes) -> None:
        machine = _machine()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = cache(lambda name: int(self._engine.get_function_address(PREFIX + name)))


@cache
def host() -> tuple[str, str]:
    """The CPU's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    cpu, features = host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=3, jit=True)


def _optimised(source: str, machine: Any) -> Any:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for item in (*module.functions, *module.global_variables):
        if not item.is_declaration and not item.name.startswith((PREFIX, "llvm.")):
            item.linkage = "internal"
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    # Numba's exception handling is dead code here. Were any left, loading it would crash.
    needed = [f.name for f in module.functions if f.is_declaration and "llvm." not in f.name]
    if needed:
        raise RuntimeError(f"The compiled kernel depends on {needed}, so it cannot be cached.")
    return module


def compile_ir(source: str) -> bytes:
    """Object code, compiled in a thread: LLVM can be busy for long, and does not heed Ctrl-C."""
    outcome: Future[bytes] = Future()

    def work() -> None:
        try:
            machine = _machine()
            outcome.set_result(bytes(machine.emit_object(_optimised(source, machine))))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return outcome.result()


@lru_cache(maxsize=64)
def digest(item: object) -> str:
    return hashlib.sha256(repr(item).encode()).hexdigest()[:32]


def assembly(source: str) -> str:
    machine = _machine()
    return str(machine.emit_assembly(_optimised(source, machine)))


def cache_folder() -> Path:
    if chosen := os.environ.get("ERGOSDE_CACHE_DIR"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("ergosde")


@cache
def _libraries() -> list[str]:
    """The versions of those that write the code, so that none's fault outlives it in the cache."""
    found = (next(iter(distributions(name=name)), None) for name in ("sympy", "mpmath", "numba"))
    return [llvmlite.__version__, *(each.version if each else "" for each in found)]


def load(
    content: str,
    generate: Callable[[], str],
    module: str,
    check: Callable[[Library], None] | None = None,
) -> Library:
    """The code that content identifies, compiled from generate() if no cache has it.

    module is the one that writes the code, so that a change to it compiles the code again. check
    raises if new code is wrong, which is then neither cached nor used.
    """

    def build() -> bytes:
        code = compile_ir(generate())
        if check:
            check(Library(code))
        return code

    if content in _loaded:  # Without the lock, which another thread may hold while it compiles.
        return _loaded[content]
    with _lock:
        if content not in _loaded:
            sources = fingerprint(module)
            identity = (content, sources, host(), llvm.get_process_triple(), *_libraries())
            path = cache_folder() / f"{digest(identity)}.kernel"
            _loaded[content] = Library(_read(path) or _compile_once(path, build))
        return _loaded[content]


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _compile_once(path: Path, build: Callable[[], bytes]) -> bytes:
    lock = Lock(path.with_suffix(".lock"))
    try:
        lock.acquire(_PATIENCE)
    except OSError as error:
        _warn_uncached(error)
        return build()
    try:
        if code := _read(path):
            return code
        code = build()
        try:
            with atomic(path) as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
        except ErgosdeError as error:
            _warn_uncached(error)
        return code
    finally:
        lock.release()


def _warn_uncached(error: Exception) -> None:
    remedy = "Set ERGOSDE_CACHE_DIR to a writable folder, or each run will compile it again."
    warnings.warn(f"Cannot cache the kernel: {error}. {remedy}", ErgosdeWarning, stacklevel=2)
