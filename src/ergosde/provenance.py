"""What makes a result: the release, the commit, the libraries, Python and the CPU.

No stamp depends on it, so a new commit or another machine reruns nothing.
"""

import json
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ergosde._version import __version__

DEPENDENCIES = (
    "dask jinja2 latex2mathml llvmlite matplotlib mpmath netcdf4 numba numpy platformdirs pot "
    "psutil pydantic pyyaml scipy snakemake sympy threadpoolctl tqdm xarray"
)
"""Those of pyproject.toml, which a copy that was never installed cannot look up."""
_SOURCES = "src", "workflow", "config", "Snakefile"


def provenance() -> dict[str, Any]:
    """The key ``provenance`` of a summary that this process makes."""
    return dict(json.loads(provenance_json()))


@cache
def provenance_json() -> str:
    """The same as text, for an attribute of a dataset."""
    commit, is_modified = commit_of(Path(__file__).resolve().parent)
    keys = {"version": __version__, "commit": commit, "uncommitted_changes": is_modified}
    machine = {"cpu": _cpu(), "python": platform.python_version()}
    return json.dumps({**keys, "dependencies": _versions(), **machine})


def commit_of(package: Path) -> tuple[str | None, bool | None]:
    """The commit of the package in this folder, and whether its sources have changed since."""
    root = package.parents[1]
    try:
        if (package / "_workflow").is_dir():  # Installed: a repository around it is another's.
            (record,) = package.parent.glob("ergosde-*.dist-info/direct_url.json")
            return json.loads(record.read_bytes())["vcs_info"]["commit_id"], False
        if 'name = "ergosde"' in (root / "pyproject.toml").read_text(encoding="utf-8"):
            # Git is told where the repository is, so that it looks in no folder above.
            command = ["git", "--git-dir=.git", "--no-optional-locks", "status", "--porcelain=v2"]
            command += ["--branch", "--no-ahead-behind", "--untracked-files=normal", *_SOURCES]
            status = subprocess.run(command, cwd=root, capture_output=True, timeout=20).stdout
            (commit,) = re.findall(rb"^# branch.oid (\w+)$", status, re.MULTILINE)
            return commit.decode(), any(line[:1] != b"#" for line in status.splitlines())
    except (OSError, ValueError, KeyError, subprocess.TimeoutExpired):
        pass
    return None, None


def _versions() -> dict[str, str | None]:
    from importlib.metadata import PackageNotFoundError, version

    found: dict[str, str | None] = dict.fromkeys(DEPENDENCIES.split())
    for name in found:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def _cpu() -> str:
    """Its name, and the target for which kernels are compiled."""
    from llvmlite.binding import get_host_cpu_name

    name = ""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        name = next((line.partition(":")[2] for line in lines if line.startswith("model name")), "")
    name = name.strip() or platform.processor()
    return f"{name} ({platform.machine()}, {get_host_cpu_name()})".strip()
