import re
import sys
from contextlib import contextmanager
from pathlib import Path

from ergosde import ErgosdeError, load_model
from ergosde.fingerprint import fingerprint
from ergosde.simulation.engine import Run
from ergosde.study.ensembles import Ensemble
from ergosde.study.project import Project, bundled_model, hold_folder


@contextmanager
def user_errors():
    """End with the message alone. Snakemake would bury it in a traceback."""
    try:
        yield
    except ErgosdeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


with user_errors():
    project = Project(config)
    if workflow.is_main_process:
        project.check_disk()

RESULTS, FIGURES = project.config.results, project.config.figures
STUDY = f"{RESULTS}/{{model}}"
LOGS = f"{RESULTS}/logs"
ENVIRONMENT = "../../environment.yml"
EXPONENTS = list(dict.fromkeys([1.0, *project.config.exponents]))
FORMATS = ["png", "pdf"]

# Models and ensembles outside any study, by the folder that they have in the results.
other_models, other_ensembles = {}, {}

# Snakemake does not track imported code, so each rule has a hash of its own among its params.
SOLVER_CODE = fingerprint("simulation.engine")
LAW_CODE = fingerprint("study.summary", "study.longrun.long_run", "study.accuracy.law_records")
PLOT_CODE = fingerprint("plots.rates")


wildcard_constraints:
    model="|".join(map(re.escape, project.models)),
    h=r"[0-9.e+-]+",


def per_attempt(amount):
    """A resource that is raised on each retry. amount may be a function of the wildcards."""

    def resource(wildcards, attempt):
        return attempt * int(amount(wildcards) if callable(amount) else amount)

    return resource


def pilot_file(name):
    """The pilot's output, if the study needs one. Until it exists, Snakemake defers the caller."""
    if name in project.models and project.pilot_keys(name):
        return [checkpoints.pilot.get(model=name).output[0]]
    return []


def plan_of(wildcards):
    pilot_file(wildcards.model)
    return project.plan(wildcards.model)


def shards_of(select):
    """An input function for the ensembles that select(plan, wildcards) names."""
    return lambda w: project.shard_files(w.model, select(plan_of(w), w))


def identities_of(select):
    return lambda w: [each.identity for each in select(project.plan(w.model), w)]


def each_step(pattern):
    """An input function for one file for each h."""
    return lambda w: [pattern.format(model=w.model, h=h) for h in plan_of(w).steps]


def stored_model(wildcards):
    name = wildcards.owner
    model = project.models.get(name) or other_models[name]
    return {"name": model.name, "model": model.to_dict()}


def ensemble_of(wildcards):
    if wildcards.owner in other_ensembles:
        return other_ensembles[wildcards.owner][wildcards.ensemble]
    return project.plan(wildcards.owner).ensembles[wildcards.ensemble]


def shard_minutes(wildcards):
    """At 20 ns for each unit of work, which is several times what a recent core takes."""
    ensemble = ensemble_of(wildcards)
    return 5 + ensemble.work(len(ensemble.paths_of(wildcards.shard))) * 20e-9 / 60


def shard_megabytes(wildcards):
    """Compiling a kernel, one buffer of states, and the two Snakemakes that wrap a Slurm job."""
    ensemble = ensemble_of(wildcards)
    return 800 + min(100, 3e-6 * ensemble.size(len(ensemble.paths_of(wildcards.shard))))


def comparison_minutes(wildcards):
    """At 1 MB of ensemble a second."""
    ensembles = at_step(project.plan(wildcards.model), wildcards)
    return 5 + sum(each.size(each.paths) for each in ensembles) / 60e6


def at_step(plan, wildcards):
    return plan.coarse(float(wildcards.h)) + plan.reference(float(wildcards.h))


def for_settling(plan, wildcards):
    return plan.settling + plan.twin


def for_costs(plan, wildcards):
    runs = [each for h in plan.steps for each in plan.coarse(h)]
    return [each for each in runs if each.run.seed == plan.seeds[0]] + plan.settling[:1]


def figure_files(path, caption, category):
    """A figure as PNG and PDF, both in the report."""
    shown = {"caption": f"../report/{caption}.rst", "category": category}
    labels = {kind: {"figure": Path(path).name, "format": kind} for kind in FORMATS}
    return [report(f"{FIGURES}/{path}.{kind}", labels=labels[kind], **shown) for kind in FORMATS]


def study_figure(name):
    return figure_files(f"{{model}}/{name}", name, "{model}")


def chain_laws(wildcards):
    """BEM's law at each h, where laws can be computed."""
    if project.models[wildcards.model].dimension > 2:
        return []
    return each_step(f"{STUDY}/laws/h{{h}}.nc")(wildcards)


def all_figures():
    paths = []
    for name in project.models:
        kinds = ["density", "settling", "approach", "strong", "sampled", "wasserstein"]
        kinds += ["schemes"] if len(project.plan(name).schemes) > 1 else []
        paths += [f"{name}/{kind}" for kind in kinds]
    if project.covers_paper:
        kinds = ["fig1", "fig2", "fig3", "fig4", "ks_example1", "ks_example2", "control"]
        paths += [f"paper/{kind}" for kind in kinds]
    return [f"{FIGURES}/{path}.{kind}" for path in paths for kind in FORMATS]
