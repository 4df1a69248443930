# Estimates that simulate paths of their own, and keep only the result.


def models_whose_means(are_split):
    names = [name for name, graph in pipeline.all_studies.items() if bool(graph.parts) == are_split]
    return "|".join(map(re.escape, names)) or "(?!)"


def budget(wildcards, default=budgets.MEANS + budgets.RESERVE):
    graph = study(wildcards)
    return graph.study.budget or default * effort(graph.sde)


def time_input(name):
    """Only a curve whose range is left open needs the law and the pilot."""

    def given(wildcards):
        tasks = {task.arguments["name"]: task for task in study(wildcards).times}
        return files(tasks[wildcards.name].arguments[name]) if wildcards.name in tasks else []

    return given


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
        runtime=minutes(budget),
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
        runtime=minutes(lambda wildcards: budget(wildcards) / int(wildcards.parts)),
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
        runtime=minutes(lambda wildcards: budget(wildcards) / 2),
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
        runtime=minutes(lambda wildcards: budget(wildcards, budgets.WELLS)),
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
        runtime=minutes(lambda wildcards: budget(wildcards, budgets.REQUEST)),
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
