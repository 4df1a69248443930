# The model, its pilot and its ensembles. common.smk explains stale=, plan= and the command.
#
# An ensemble's purpose is one of:
#   settle     a long run from each start, on which the verdict rests (settle2, … if it is redone)
#   twin       the second start on the noise of the first, for the contraction between them
#   rate       one scheme at one h of the grid
#   reference  the study's own method at h/16, on the Brownian paths of the rate ensembles
#   early, long   the paper's own experiments: see paper.smk

ENSEMBLE = RESULTS / "{model}/ensembles/{purpose}/{scheme}/h{h}/start{start}/seed{seed}/{shard}.nc"


def shard_work(wildcards):
    ensemble = pipeline.task_of(on_disk(str(ENSEMBLE).format(**wildcards)))
    return ensemble.work / len(ensemble.shards(DECLARED.shard_work))


def halving_work(wildcards):
    runs = study(wildcards).plan.coarse(float(wildcards.h))
    return sum(2**28 + 1024 * each.work / each.paths for each in runs)


rule model:
    """
    Read and check a model file.

    The file is a parameter and no input, since its content decides what reruns, and not its age or
    its place.
    """
    input:
        stale=if_stale(RESULTS / "{model}/model.json"),
    output:
        RESULTS / "{model}/model.json",
    log:
        LOGS / "{model}/model.log",
    priority: 3
    localrule: True
    threads: 1
    params:
        plan=planned,
        file=lambda wildcards, output: str(pipeline.model_file(wildcards.model)),
    shell:
        JOB + " model.stored:as_read --source {params.file:q}" + OUT


checkpoint pilot:
    """
    Choose the starts, the step sizes and the horizon that a study leaves open, from small runs.
    """
    input:
        model=RESULTS / "{model}/model.json",
        exact=lambda wildcards: files(study(wildcards).pilot.arguments["exact"]),
        stale=if_stale(RESULTS / "{model}/pilot.json"),
    output:
        RESULTS / "{model}/pilot.json",
    log:
        LOGS / "{model}/pilot.log",
    priority: 3
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.pilot:run_pilot --model {input.model:q} --exact {input.exact:q}"
        " --starts {params.plan[starts]:q}" + OUT


rule simulate:
    """
    One shard of an ensemble, for one model, scheme, step size, start and seed.

    It steps the paths from x0, and stores their states at the steps in --save. The paths do not
    depend on the split into shards. --scheme is a bundled name, or the whole text of a user's
    scheme, so that a job needs no scheme file. --theta is the drift's implicit weight, for the
    schemes that leave it open. Ensembles share their noise if they share --seed and --stream, and
    each increment sums --ratio of a finer run's. --rotated spreads the starts along a free phase.
    """
    input:
        model=RESULTS / "{model}/model.json",
        pilot=lambda wildcards: ancient(pilot_if_any(wildcards)),
        stale=if_stale(ENSEMBLE),
    output:
        ENSEMBLE,
    log:
        LOGS / "{model}/{purpose}/{scheme}/h{h}/start{start}/seed{seed}/{shard}.log",
    wildcard_constraints:
        shard="[0-9]+-of-[0-9]+",
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(shard_work),
    params:
        plan=planned,
    shell:
        JOB + " simulation.store.planned:simulate --model {input.model:q}"
        " --purpose {wildcards.purpose} --scheme {params.plan[scheme]:q}"
        " --theta {params.plan[theta]:q} --h {wildcards.h} --seed {wildcards.seed}"
        " --x0 {params.plan[x0]:q} --steps {params.plan[steps]:q} --paths {params.plan[paths]:q}"
        " --stream {params.plan[stream]:q} --ratio {params.plan[ratio]:q}"
        " --rotated {params.plan[rotated]:q} --save {params.plan[save]:q}" + OUT


rule simulate_short:
    """The same for a whole ensemble that takes seconds, which is not worth a cluster's job."""
    input:
        model=RESULTS / "{model}/model.json",
        pilot=lambda wildcards: ancient(pilot_if_any(wildcards)),
        stale=if_stale(ENSEMBLE),
    output:
        ENSEMBLE,
    log:
        LOGS / "{model}/{purpose}/{scheme}/h{h}/start{start}/seed{seed}/{shard}.log",
    wildcard_constraints:
        shard="all",
    priority: 1
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " simulation.store.planned:simulate --model {input.model:q}"
        " --purpose {wildcards.purpose} --scheme {params.plan[scheme]:q}"
        " --theta {params.plan[theta]:q} --h {wildcards.h} --seed {wildcards.seed}"
        " --x0 {params.plan[x0]:q} --steps {params.plan[steps]:q} --paths {params.plan[paths]:q}"
        " --stream {params.plan[stream]:q} --ratio {params.plan[ratio]:q}"
        " --rotated {params.plan[rotated]:q} --save {params.plan[save]:q}" + OUT


rule simulate_checks:
    """
    Follow a few of the long runs' paths further and, if the law is unknown, at a finer step.
    """
    input:
        starts=settle_ensembles,
        exact=RESULTS / "{model}/laws/exact.nc",
        stale=if_stale(RESULTS / "{model}/attempts/{attempt}/checks.nc"),
    output:
        RESULTS / "{model}/attempts/{attempt}/checks.nc",
    log:
        LOGS / "{model}/attempts/{attempt}/checks.log",
    priority: 3
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(lambda wildcards: 2**31 + long_runs(wildcards).starts[0].work),
    params:
        plan=planned,
    shell:
        JOB + " study.longrun.checks:run_checks --starts {input.starts:q}"
        " --exact {input.exact:q}" + OUT


rule simulate_halving:
    """Average over time at h and at h/2 on the same noise, for each scheme's weak error."""
    input:
        runs=rate_ensembles,
        reference=reference_ensembles,
        stale=if_stale(RESULTS / "{model}/halving/h{h}.nc"),
    output:
        RESULTS / "{model}/halving/h{h}.nc",
    log:
        LOGS / "{model}/halving/h{h}.log",
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(halving_work),
    params:
        plan=planned,
        runs=by_ensemble("runs"),
        reference=by_ensemble("reference"),
    shell:
        JOB + " study.accuracy.weak:measure_halving --runs {params.runs:q}"
        " --reference {params.reference:q} --paths {params.plan[paths]:q}" + OUT
