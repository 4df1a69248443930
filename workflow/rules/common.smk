# What joins the rules to the graph of tasks. A rule names a task by its key.

import json
import re
import sys
from contextlib import contextmanager
from dataclasses import dataclass, field

from snakemake.exceptions import IncompleteCheckpointException

from ergosde import ErgosdeError
from ergosde.graph import results, worker
from ergosde.graph.task import FORMATS
from ergosde.paper import graph as paper
from ergosde.paper.pipeline import Pipeline
from ergosde.plots.catalogue import FIGURES as PLOTS, Plot
from ergosde.study.project import hold_folder, stale_notice


@contextmanager
def user_errors():
    """End with the message alone. Snakemake would bury it in a traceback."""
    try:
        yield
    except ErgosdeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


with user_errors():
    pipeline = Pipeline(config)
    # Snakemake puts a module's prefix before the paths of rules, so DECLARED goes without it.
    pipeline.place(str)
    DECLARED = pipeline.storage
    pipeline.place(workflow.modifier.path_modifier.replace_prefix)
    if workflow.is_main_process:
        pipeline.check_disk()

RESULTS, FIGURES = DECLARED.results, DECLARED.figures
ENVIRONMENT = "../../environment.yml"
COMMAND = (
    "printf %s {params.job:q} | {params.python:q} -m ergosde.graph.jobs {log:q} {params.worker:q}"
)
warned = set()


wildcard_constraints:
    model="|".join(map(re.escape, [*pipeline.all_studies, "paper/rings"])),
    owner=r"(paper/)?[^/]+",
    number=r"[0-9]\w*",
    h=r"[0-9.e+-]+",
    value=r"[0-9.e+-]+",


def pilot_result(task):
    """Until the pilot has run, Snakemake defers whoever asks."""
    checkpoints.pilot.get(model=task.key.rpartition("/")[0])
    return results.read(**task.source(pipeline.storage))


pipeline.resolve = pilot_result


def task_of(key, wildcards):
    with user_errors():
        return pipeline.find(key.format(**wildcards))


def own_files(task, wildcards):
    """The files that one job writes, as they lie on the disk."""
    if shard := wildcards.get("shard"):
        return [f"{pipeline.storage.results}/{task.key}/{shard}.nc"]
    return task.files(pipeline.storage)


def redo_if_stale(task, wildcards):
    """A file says what made it. Snakemake's own records can be lost, or describe an older file."""
    if not workflow.is_main_process:
        return
    stale = [file for file in own_files(task, wildcards) if results.is_stale(file, task.identity)]
    workflow.dag.forcefiles.update(stale)
    folder = pipeline.results / task.key.partition("/")[0]
    if stale and task.simulates and folder not in warned:
        warned.add(folder)
        logger.warning(stale_notice(folder))


def inputs(key):
    def files(wildcards):
        task = task_of(key, wildcards)
        redo_if_stale(task, wildcards)
        before = task.inputs + task.leaders(DECLARED)
        found = [file for other in before for file in other.files(DECLARED)]
        # A pilot counts by what it says, which is in the task's identity, and not by its age. Only
        # a checkpoint may be ancient: Snakemake does not examine jobs below one that is to run.
        return found + [ancient(each.files(DECLARED)[0]) for each in pipeline.pilots_of(task)]

    return files


def parameters(key):
    """Snakemake reruns a job when a param changes, unless its function takes the output."""

    def job(wildcards, output):
        task = task_of(key, wildcards)
        return json.dumps(task.job(pipeline.storage, own_files(task, wildcards)[0]))

    def address(wildcards, output):
        return worker.start() if workflow.is_main_process and not workflow.dryrun else ""

    return {
        "identity": lambda wildcards: task_of(key, wildcards).identity,
        "job": job,
        "python": lambda wildcards, output: sys.executable,
        "worker": address,
    }


def per_attempt(key, need):
    """A resource of the task's, which is raised on each retry."""

    def resource(wildcards, attempt):
        try:
            task = task_of(key, wildcards)
        except IncompleteCheckpointException:  # A dry run asks before the pilot has run.
            return 1
        return attempt * int(getattr(task, need)(own_files(task, wildcards)[0]))

    return resource


@dataclass
class Declared:
    """What one rule differs in from the others."""

    key: str
    output: object
    local: bool
    log_name: str = ""
    extra: dict = field(default_factory=dict)

    @property
    def log(self):
        return f"{RESULTS}/logs/{self.log_name or re.sub(r'[.](json|nc)$', '', self.key)}.log"


def simulation(shards, local):
    key = "{owner}/ensembles/{ensemble}"
    output = f"{RESULTS}/{key}/{{shard,{shards}}}.nc"
    return Declared(key, output, local, "{owner}/{ensemble}/{shard}")


def in_report(file, folder="paper", name="claims", caption="claims"):
    """A file, marked for the page that snakemake --report writes."""
    labels = {"figure": name, "format": file.rpartition(".")[2]}
    category = "The paper" if folder == "paper" else folder
    return report(file, caption=f"../report/{caption}.rst", category=category, labels=labels)


def drawing(folder, names):
    key, choice = f"{folder}/{{figure}}", "|".join(sorted(names))
    files = [f"{FIGURES}/{folder}/{{figure,{choice}}}.{kind}" for kind in FORMATS]
    output = [in_report(file, folder, "{figure}", "figure") for file in files]
    extra = {"caption": lambda wildcards: Plot(task_of(key, wildcards).function).caption}
    return Declared(key, output, True, f"{folder}/figures/{{figure}}", extra)
