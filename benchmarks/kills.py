"""Kill a study at random moments, and check that it resumes: ``python -m benchmarks.kills``."""

import argparse
import os
import random
import signal
import subprocess
import sys
import time
from base64 import urlsafe_b64decode
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import TracebackType

import xarray as xr

from benchmarks.table import section
from ergosde.files import read_dataset, read_json

# Without starts, the study passes through the pilot checkpoint.
MODEL = """
variables: [x]
drift: [-x/2 - x^3]
diffusion: [1]
study: {steps: [0.25, 0.125], t_end: 4, paths: 1024}
"""
SETTINGS = ["--cores", "2", "--config", "settle_paths=8192", "shard_work=200000"]
ENDINGS = {".png": b"IEND\xaeB`\x82", ".pdf": b"%%EOF", ".html": b"-->"}
"""The report ends with its identity, in a comment."""


@dataclass
class Kill:
    victim: str
    files: int
    """Outputs on the disk afterwards, all found whole."""
    shards: int
    """Completed shards among them, all found untouched at the end."""


class Study:
    """One ``ergosde run`` command, in a folder of its own. No process outlives the with block."""

    def __init__(self, folder: Path, flags: Sequence[str] = ()) -> None:
        self.folder, self.log = folder, folder / "console.log"
        self.command = [sys.executable, "-m", "ergosde", "run", "model.yaml", *SETTINGS, *flags]
        self.runs: list[subprocess.Popen[bytes]] = []
        folder.mkdir()
        (folder / "model.yaml").write_text(MODEL)

    def __enter__(self) -> "Study":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for run in self.runs:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
            run.wait()

    def start(self) -> subprocess.Popen[bytes]:
        with self.log.open("ab") as log:
            run = subprocess.Popen(
                self.command, cwd=self.folder, stdout=log, stderr=log, start_new_session=True
            )
        self.runs.append(run)
        return run

    def finish(self, run: subprocess.Popen[bytes] | None = None) -> None:
        if (run or self.start()).wait():
            raise AssertionError(f"The run failed:\n{self.log.read_text()[-4000:]}")

    def outputs(self) -> set[Path]:
        """Data, figures and the report, relative to the folder."""
        kinds = (".nc", ".json", *ENDINGS)
        found = [self.folder / "report.html"] if (self.folder / "report.html").exists() else []
        for top in "results", "figures":
            for parent, _, names in os.walk(self.folder / top):  # It skips folders that vanish.
                found += [Path(parent, name) for name in names if name.endswith(kinds)]
        return {file.relative_to(self.folder) for file in found}

    def completed_shards(self) -> set[Path]:
        """The shards on the disk, but for those whose job Snakemake had not yet seen end."""
        markers = self.folder / ".snakemake" / "incomplete"
        running = {
            Path(urlsafe_b64decode("".join(marker.relative_to(markers).parts)).decode())
            for marker in markers.rglob("*")
            if marker.is_file()
        }
        return {file for file in self.outputs() if "ensembles" in file.parts} - running

    def check_whole(self) -> None:
        for name in self.outputs():
            file = self.folder / name
            if file.suffix in ENDINGS:
                assert file.read_bytes().rstrip().endswith(ENDINGS[file.suffix]), f"{name} is cut."
            else:
                (read_dataset if file.suffix == ".nc" else read_json)(file)

    def check_same(self, other: "Study") -> None:
        assert self.outputs() == other.outputs(), self.outputs() ^ other.outputs()
        self.check_whole()
        for name in self.outputs():
            mine, theirs = self.folder / name, other.folder / name
            if name.suffix == ".nc":
                xr.testing.assert_identical(read_dataset(mine), read_dataset(theirs))
            elif name.suffix == ".json":
                assert read_json(mine) == read_json(theirs), f"{name} differs."


def disturb(study: Study, reference: Study, count: int, rng: random.Random) -> list[Kill]:
    """Kill and restart a study up to count times, let it finish, and compare it with reference.

    A kill comes a random delay after a random share of the outputs exists, which spreads the kills
    over the study on a machine of any speed. Every third spares the jobs, which then run on as
    orphans beside the next attempt.
    """
    kills: list[Kill] = []
    witnesses: dict[Path, Path] = {}
    stages = len(reference.outputs())
    for stage in sorted(rng.randrange(stages) for _ in range(count)):
        run, delay = study.start(), rng.expovariate(10)
        while run.poll() is None and len(study.outputs()) < stage:
            time.sleep(0.05)
        time.sleep(delay)
        if run.poll() is not None:
            study.finish(run)
            break
        alone = len(kills) % 3 == 1
        (os.kill if alone else os.killpg)(run.pid, signal.SIGKILL)
        run.wait()
        study.check_whole()
        shards = study.completed_shards()
        for shard in shards - witnesses.keys():  # A hard link keeps the inode from being reused.
            witnesses[shard] = study.folder / f"witness{len(witnesses)}"
            witnesses[shard].hardlink_to(study.folder / shard)
        victim = "main process" if alone else "process group"
        kills.append(Kill(victim, len(study.outputs()), len(shards)))
    else:
        study.finish()
    for shard, witness in witnesses.items():
        assert witness.samefile(study.folder / shard), f"{shard} was simulated again."
    study.check_same(reference)
    return kills


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, help="kills in all")
    parser.add_argument("--each", type=int, default=10, help="successive kills in one study")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng, number = random.Random(arguments.seed), 0
    rows: list[list[str]] = []
    with TemporaryDirectory() as scratch, Study(Path(scratch, "undisturbed")) as reference:
        reference.finish()
        while (left := arguments.kills - len(rows)) > 0:
            number += 1
            with Study(Path(scratch, str(number))) as study:
                for kill in disturb(study, reference, min(left, arguments.each), rng):
                    rows.append([str(number), kill.victim, str(kill.files), str(kill.shards)])
        note = (
            f"{len(rows)} kills in {number} studies, with seed {arguments.seed}. Each study ended "
            f"with the {len(reference.outputs())} outputs of an undisturbed run, and the same data."
        )
    print(section("Kills", note, ["Study", "Killed", "Whole files", "Shards kept"], rows))


if __name__ == "__main__":
    main()
