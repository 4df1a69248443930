# Paths, and the functions that the rules use.
#
# Every job calls one Python function: JOB + " study.pilot:run_pilot" is run_pilot in
# src/ergosde/study/pilot.py, and each flag is one of its arguments.
#
# Every rule has two entries that keep results current, even if .snakemake/ is lost:
#   stale=if_stale(…)  reruns the job if its file was made by other settings, inputs or code;
#   plan=planned       gives the job's settings, from the model's study block, the config and the
#                      pilot, and the stamp that its file must carry.

import json
import os
import re
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from snakemake.exceptions import IncompleteCheckpointException

from ergosde import ErgosdeError, budgets
from ergosde.graph import results, worker
from ergosde.graph.task import FORMATS
from ergosde.paper.config import PAPER_MODELS
from ergosde.paper.pipeline import Pipeline
from ergosde.plots.catalogue import Plot
from ergosde.simulation.work import effort
from ergosde.study.graph import TABLES
from ergosde.study.project import hold_folder, stale_notice


@contextmanager
def user_errors():
    """End with the message alone. Snakemake would bury it in a traceback."""
    try:
        yield
    except ErgosdeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


# Snakemake puts a module's prefix before the paths of rules, so those are declared without it.
on_disk = workflow.modifier.path_modifier.replace_prefix
with user_errors():
    pipeline = Pipeline(config)
    pipeline.place(Path)
    DECLARED = pipeline.storage
    pipeline.place(lambda path: Path(on_disk(path)))
    if workflow.is_main_process:
        pipeline.check_disk()
        for text in pipeline.scheme_warnings():
            logger.warning(text)

RESULTS, FIGURES = Path(DECLARED.results), Path(DECLARED.figures)
LOGS = RESULTS / "logs"
JOB = "{sys.executable:q} -P -m ergosde.job"
OUT = " --out {output:q} --log {log:q} --stamp {params.plan[stamp]}"
NOW = ".snakemake/ergosde-now"  # A file that is newer than every result.
warned = set()

if workflow.is_main_process:
    Path(on_disk(NOW)).parent.mkdir(parents=True, exist_ok=True)
    Path(on_disk(NOW)).write_text(str(time.time_ns()))
    if not workflow.dryrun:
        worker.start()  # It spares each job on this machine its imports.
else:
    os.environ.pop(worker.ADDRESS, None)


wildcard_constraints:
    model="|".join(map(re.escape, pipeline.studies)) + "|paper/[^/]+",
    attempt="[0-9]+",
    h="[0-9.e+-]+",
    value="[0-9.e+_-]+",


# The plan: ergosde/study/graph.py. It waits at two checkpoints, and only if a pilot has to run.


def result_of_checkpoint(task):
    if found := re.fullmatch(r"(.*)/attempts/(\d+)/verdict.json", task.key):
        checkpoints.verdict.get(model=found[1], attempt=found[2])
    else:
        checkpoints.pilot.get(model=task.key.rpartition("/")[0])
    return pipeline.read(task)


pipeline.resolve = result_of_checkpoint


def planned(wildcards, output):
    """The settings of the job that writes this output, each as JSON, and its stamp."""
    with user_errors():
        task = pipeline.task_of(output[0])
    settings = {k: json.dumps(v, separators=(",", ":")) for k, v in task.settings.items()}
    return settings | {"stamp": task.identity, "function": task.function}


def if_stale(output):
    """An input that is new if the output's stamp is not the planned one, and ancient otherwise."""

    def now_or_never(wildcards):
        file = on_disk(str(output).format(**wildcards))
        with user_errors():
            task = pipeline.task_of(file)
        if not (workflow.is_main_process and results.is_stale(file, task.identity)):
            return ancient(NOW)
        folder = pipeline.results / task.key.partition("/")[0]
        if task.simulates and folder not in warned:
            warned.add(folder)
            logger.warning(stale_notice(folder))
        return NOW

    return now_or_never


# Inputs that depend on the plan.


def study(wildcards):
    with user_errors():
        return pipeline.study(wildcards.model)


def files(*tasks):
    """Those of the tasks that there are. An ensemble may have several: its shards."""
    return [file for task in tasks if task for file in task.files(DECLARED)]


def pilot_if_any(wildcards):
    graph = pipeline.all_studies.get(wildcards.model)
    return files(graph and graph.pilot)


def long_runs(wildcards):
    """The attempt at the verdict that the wildcards name, or else the last."""
    number = int(wildcards.get("attempt", 0))
    return study(wildcards).attempt(number) if number else study(wildcards).long_runs


def settle_ensembles(wildcards):
    """ensembles/settle/…: a long run from each start."""
    return files(*long_runs(wildcards).starts)


def final_tests(wildcards):
    """attempts/N/ks.nc of the last attempt, from rule ks_tests."""
    return files(long_runs(wildcards).tests)


def final_verdict(wildcards):
    """attempts/N/verdict.json of the last attempt, from checkpoint verdict."""
    return files(long_runs(wildcards).verdict)


def rate_ensembles(wildcards):
    """ensembles/rate/…: each scheme at step h, for each seed."""
    return files(*study(wildcards).plan.coarse(float(wildcards.h)))


def reference_ensembles(wildcards):
    """ensembles/reference/…: the study's own method at h/16 on the same noise, for each seed."""
    return files(*study(wildcards).plan.reference(float(wildcards.h)))


def each_step(path):
    """The path, for each h of the study's grid."""
    return lambda wildcards: expand(path, model=wildcards.model, h=study(wildcards).plan.steps)


def by_ensemble(name):
    """An input's shards as FOLDER/*-of-N.nc, since thousands would not fit on a command line."""
    return lambda wildcards, input: list(
        dict.fromkeys(re.sub(r"\d+(?=-of-\d+\.nc$)", "*", file) for file in input[name])
    )


# What a job asks of a cluster. The second attempt asks for twice as much, and so on.


def megabytes(wildcards, attempt):
    """For the job, and for Snakemake's own processes beside it: see benchmarks/memory.py."""
    return attempt * 1200


def minutes(work):
    """Five, and 20 ns for each path-step of a 1-D model: several times what a recent core takes."""

    def runtime(wildcards, attempt):
        try:
            return attempt * int(5 + (work(wildcards) if callable(work) else work) * 20e-9 / 60)
        except IncompleteCheckpointException:  # A dry run asks before the pilot has run.
            return 1

    return runtime


def in_report(figure, category):
    """A figure's PNG and PDF, marked for the page that snakemake --report writes."""
    keys = {"caption": "../report/figure.rst", "category": category}
    labels = [{"figure": figure.name, "format": kind} for kind in FORMATS]
    return [report(f"{figure}.{each['format']}", labels=each, **keys) for each in labels]


def caption(wildcards, output):
    return Plot(pipeline.task_of(output[0]).function).caption
