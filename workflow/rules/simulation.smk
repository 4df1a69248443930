# Everything that simulates. common.smk explains stale=, plan= and the command.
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


def models_whose_means(are_split):
    names = [name for name, graph in pipeline.all_studies.items() if bool(graph.parts) == are_split]
    return "|".join(map(re.escape, names)) or "(?!)"


def means_budget(wildcards):
    return study(wildcards).study.budget or 0


def time_input(name):
    """Only a curve whose range is left open needs the law and the pilot."""

    def given(wildcards):
        tasks = {task.arguments["name"]: task for task in study(wildcards).times}
        return files(tasks[wildcards.name].arguments[name]) if wildcards.name in tasks else []

    return given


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
        " --reference {params.reference:q}" + OUT


rule means:
    """The moments and observables: from the law if it is known, or else by time averages."""
    input:
        model=RESULTS / "{model}/model.json",
        starts=settle_ensembles,
        tests=final_tests,
        verdict=final_verdict,
        exact=RESULTS / "{model}/laws/exact.nc",
        pilot=pilot_if_any,
        wells=RESULTS / "{model}/wells.json",
        stale=if_stale(RESULTS / "{model}/means.json"),
    output:
        RESULTS / "{model}/means.json",
    log:
        LOGS / "{model}/means.log",
    wildcard_constraints:
        model=models_whose_means(are_split=False),
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(means_budget),
    params:
        plan=planned,
    shell:
        JOB + " study.means:estimate --model {input.model:q} --starts {input.starts:q}"
        " --tests {input.tests:q} --verdict {input.verdict:q} --exact {input.exact:q}"
        " --pilot {input.pilot:q} --wells {input.wells:q} --accuracy {params.plan[accuracy]:q}"
        " --budget {params.plan[budget]:q}" + OUT


rule means_design:
    """For a budget above shard_work: tune the time averages, and plan their largest round."""
    input:
        model=RESULTS / "{model}/model.json",
        starts=settle_ensembles,
        tests=final_tests,
        verdict=final_verdict,
        exact=RESULTS / "{model}/laws/exact.nc",
        pilot=pilot_if_any,
        wells=RESULTS / "{model}/wells.json",
        stale=if_stale(RESULTS / "{model}/means/design.json"),
    output:
        RESULTS / "{model}/means/design.json",
    log:
        LOGS / "{model}/means/design.log",
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(2 * DECLARED.shard_work),
    params:
        plan=planned,
    shell:
        JOB + " study.means:prepare --model {input.model:q} --starts {input.starts:q}"
        " --tests {input.tests:q} --verdict {input.verdict:q} --exact {input.exact:q}"
        " --pilot {input.pilot:q} --wells {input.wells:q} --accuracy {params.plan[accuracy]:q}"
        " --budget {params.plan[budget]:q} --pause {params.plan[pause]:q}" + OUT


rule means_part:
    """One job's share of that round."""
    input:
        state=RESULTS / "{model}/means/design.json",
        stale=if_stale(RESULTS / "{model}/means/{number}-of-{parts}.nc"),
    output:
        RESULTS / "{model}/means/{number}-of-{parts}.nc",
    log:
        LOGS / "{model}/means/{number}-of-{parts}.log",
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(lambda wildcards: means_budget(wildcards) / int(wildcards.parts)),
    params:
        plan=planned,
    shell:
        JOB + " study.means:part --state {input.state:q} --number {wildcards.number}"
        " --count {wildcards.parts}" + OUT


rule means_joined:
    """Join those shares, and add what is still missing."""
    input:
        state=RESULTS / "{model}/means/design.json",
        parts=lambda wildcards: files(*study(wildcards).means.arguments["parts"]),
        stale=if_stale(RESULTS / "{model}/means.json"),
    output:
        RESULTS / "{model}/means.json",
    log:
        LOGS / "{model}/means.log",
    wildcard_constraints:
        model=models_whose_means(are_split=True),
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(lambda wildcards: means_budget(wildcards) / 2),
    params:
        plan=planned,
    shell:
        JOB + " study.means:finish --state {input.state:q} --parts {input.parts:q}" + OUT


rule step_size:
    """Search for the largest step that keeps each variable's law within 1% of its spread."""
    input:
        model=RESULTS / "{model}/model.json",
        settled=lambda wildcards: files(long_runs(wildcards).starts[0]),
        tests=final_tests,
        verdict=final_verdict,
        exact=RESULTS / "{model}/laws/exact.nc",
        chain=lambda wildcards: files(long_runs(wildcards).chain),
        pilot=pilot_if_any,
        stale=if_stale(RESULTS / "{model}/step.json"),
    output:
        RESULTS / "{model}/step.json",
    log:
        LOGS / "{model}/step.log",
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(4e9),
    params:
        plan=planned,
    shell:
        JOB + " study.accuracy.step_size:find_step --model {input.model:q}"
        " --settled {input.settled:q} --tests {input.tests:q} --verdict {input.verdict:q}"
        " --exact {input.exact:q} --chain {input.chain:q} --pilot {input.pilot:q}"
        " --starts {params.plan[starts]:q} --accuracy {params.plan[accuracy]:q}" + OUT


rule sweep:
    """The verdict, the moments and the peaks at one point of a sweep, by a brief study in memory."""
    input:
        model=RESULTS / "{model}/model.json",
        stale=if_stale(RESULTS / "{model}/sweep/{value}.json"),
    output:
        RESULTS / "{model}/sweep/{value}.json",
    log:
        LOGS / "{model}/sweep/{value}.log",
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(1e10),
    params:
        plan=planned,
    shell:
        JOB + " study.sweep:study_at --model {input.model:q}"
        " --parameter {params.plan[parameter]:q} --value={params.plan[value]}"
        " --second {params.plan[second]:q} --study {params.plan[study]:q}" + OUT


rule threshold:
    """Bracket the value of a parameter at which the verdict changes, by bisection."""
    input:
        model=RESULTS / "{model}/model.json",
        stale=if_stale(RESULTS / "{model}/threshold.json"),
    output:
        RESULTS / "{model}/threshold.json",
    log:
        LOGS / "{model}/threshold.log",
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(2e11),
    params:
        plan=planned,
    shell:
        JOB + " study.threshold:find_threshold --model {input.model:q}"
        " --parameter {params.plan[parameter]:q} --ends {params.plan[ends]:q}"
        " --starts {params.plan[starts]:q}" + OUT


rule wells:
    """Look for wells that no path crosses, and for rare escapes. Splitting finds their rates."""
    input:
        model=RESULTS / "{model}/model.json",
        exact=RESULTS / "{model}/laws/exact.nc",
        pilot=pilot_if_any,
        stale=if_stale(RESULTS / "{model}/wells.json"),
    output:
        RESULTS / "{model}/wells.json",
    log:
        LOGS / "{model}/wells.log",
    priority: 3
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(lambda wildcards: means_budget(wildcards) or 8e9),
    params:
        plan=planned,
    shell:
        JOB + " study.wells:weigh_wells --model {input.model:q} --exact {input.exact:q}"
        " --pilot {input.pilot:q} --starts {params.plan[starts]:q}"
        " --budget {params.plan[budget]:q}" + OUT


rule times:
    """One entry of study.times: a passage, a correlation, a spectrum or Lyapunov exponents."""
    input:
        model=RESULTS / "{model}/model.json",
        exact=time_input("exact"),
        pilot=time_input("pilot"),
        stale=if_stale(RESULTS / "{model}/times/{name}.json"),
    output:
        RESULTS / "{model}/times/{name}.json",
    log:
        LOGS / "{model}/times/{name}.log",
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(lambda wildcards: means_budget(wildcards) or 2e10),
    params:
        plan=planned,
    shell:
        JOB + " study.times:measure --model {input.model:q} --name {params.plan[name]:q}"
        " --question {params.plan[question]:q} --exact {input.exact:q} --pilot {input.pilot:q}"
        " --starts {params.plan[starts]:q} --seed {params.plan[seed]:q}"
        " --budget {params.plan[budget]:q}" + OUT


rule learn:
    """Fit a density to simulated paths and to the Fokker–Planck equation."""
    input:
        model=RESULTS / "{model}/model.json",
        pilot=pilot_if_any,
        stale=if_stale(RESULTS / "{model}/learned.nc"),
    output:
        RESULTS / "{model}/learned.nc",
    log:
        LOGS / "{model}/learned.log",
    priority: 2
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(3e9),
    params:
        plan=planned,
    shell:
        JOB + " study.learning:record_learned --model {input.model:q} --pilot {input.pilot:q}"
        " --starts {params.plan[starts]:q} --seed {params.plan[seed]:q}" + OUT


rule costs:
    """Time each scheme at each step size on this machine, on a few hundred steps."""
    input:
        settled=lambda wildcards: files(long_runs(wildcards).starts[0]),
        stale=if_stale(RESULTS / "{model}/costs.nc"),
    output:
        RESULTS / "{model}/costs.nc",
    log:
        LOGS / "{model}/costs.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.accuracy.cost:measure_costs --settled {input.settled:q}"
        " --schemes {params.plan[schemes]:q} --thetas {params.plan[thetas]:q}"
        " --steps {params.plan[steps]:q}" + OUT
