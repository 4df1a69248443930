# From formulas and stored ensembles to numbers. Nothing here simulates.
# common.smk explains stale=, plan= and the command.
#
# A study's settings are the study block of its model file, such as config/models/example1.yaml.
# The config overrides them, and a pilot chooses the rest. snakemake -np prints each job's.
#
# Does it settle?   settle ensembles → ks_tests → verdict → first_answer
# W₁ against h      exact_law and chain_law → wasserstein → rates → plot_study
#                   rate and reference ensembles → simulate_halving and compare → rates

FOLDER_OR_NONE = "(?:[^/]+/)?"


rule assumptions:
    """Check the paper's assumptions on the model's formulas."""
    input:
        model=RESULTS / "{model}/model.json",
        stale=if_stale(RESULTS / "{model}/assumptions.json"),
    output:
        RESULTS / "{model}/assumptions.json",
    log:
        LOGS / "{model}/assumptions.log",
    priority: 1
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.conditions:check_conditions --model {input.model:q}" + OUT


rule exact_law:
    """
    The SDE's invariant law π, from the stationary Fokker–Planck equation.

    Beyond two dimensions the file holds only the reason for having none.
    """
    input:
        model=RESULTS / "{model}/model.json",
        stale=if_stale(RESULTS / "{model}/laws/exact.nc"),
    output:
        RESULTS / "{model}/laws/exact.nc",
    log:
        LOGS / "{model}/laws/exact.log",
    priority: 3
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.law_records:exact_law --model {input.model:q}"
        " --starts {params.plan[starts]:q}" + OUT


rule chain_law:
    """
    A scheme's invariant law π̂_h at one step size, from its transition kernel, without sampling.

    The wildcard is the scheme's folder, such as "heun/", and is empty for the study's own method.
    """
    input:
        model=RESULTS / "{model}/model.json",
        exact=RESULTS / "{model}/laws/exact.nc",
        stale=if_stale(RESULTS / "{model}/laws/{scheme}h{h}.nc"),
    output:
        RESULTS / "{model}/laws/{scheme}h{h}.nc",
    log:
        LOGS / "{model}/laws/{scheme}h{h}.log",
    wildcard_constraints:
        scheme=FOLDER_OR_NONE,
    priority: 2
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.law_records:chain_law --model {input.model:q} --exact {input.exact:q}"
        " --starts {params.plan[starts]:q} --scheme {params.plan[scheme]:q}"
        " --theta {params.plan[theta]:q} --h {wildcards.h}" + OUT


rule ks_tests:
    """
    Kolmogorov–Smirnov tests of each start, at each time, against the end of the run and against
    π̂_h.
    """
    input:
        starts=settle_ensembles,
        checks=RESULTS / "{model}/attempts/{attempt}/checks.nc",
        chain=lambda wildcards: files(long_runs(wildcards).chain),
        stale=if_stale(RESULTS / "{model}/attempts/{attempt}/ks.nc"),
    output:
        RESULTS / "{model}/attempts/{attempt}/ks.nc",
    log:
        LOGS / "{model}/attempts/{attempt}/ks.log",
    priority: 3
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.longrun.ks_tests:assess_settling --starts {input.starts:q}"
        " --checks {input.checks:q} --chain {input.chain:q}" + OUT


checkpoint verdict:
    """
    Say whether the paths settle, and how soon.

    If the pilot's horizon or step proves wrong, this asks for another attempt, with longer or finer
    settle ensembles.
    """
    input:
        model=RESULTS / "{model}/model.json",
        tests=RESULTS / "{model}/attempts/{attempt}/ks.nc",
        checks=RESULTS / "{model}/attempts/{attempt}/checks.nc",
        exact=RESULTS / "{model}/laws/exact.nc",
        assumptions=RESULTS / "{model}/assumptions.json",
        pilot=pilot_if_any,
        wells=RESULTS / "{model}/wells.json",
        stale=if_stale(RESULTS / "{model}/attempts/{attempt}/verdict.json"),
    output:
        RESULTS / "{model}/attempts/{attempt}/verdict.json",
    log:
        LOGS / "{model}/attempts/{attempt}/verdict.log",
    priority: 3
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.longrun.evidence:judge --model {input.model:q} --tests {input.tests:q}"
        " --checks {input.checks:q} --exact {input.exact:q} --assumptions {input.assumptions:q}"
        " --pilot {input.pilot:q} --wells {input.wells:q} --chosen {params.plan[chosen]:q}" + OUT


rule first_answer:
    """Gather the verdict, the law, the burn-in and the step, which need no grid of steps."""
    input:
        model=RESULTS / "{model}/model.json",
        verdict=final_verdict,
        tests=final_tests,
        moments=RESULTS / "{model}/means.json",
        step=RESULTS / "{model}/step.json",
        exact=RESULTS / "{model}/laws/exact.nc",
        assumptions=RESULTS / "{model}/assumptions.json",
        stale=if_stale(RESULTS / "{model}/answer.json"),
    output:
        RESULTS / "{model}/answer.json",
    log:
        LOGS / "{model}/answer.log",
    priority: 3
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.summary:first_answer --model {input.model:q} --verdict {input.verdict:q}"
        " --tests {input.tests:q} --moments {input.moments:q} --step {input.step:q}"
        " --exact {input.exact:q} --assumptions {input.assumptions:q}" + OUT


rule settling:
    """Add to the K-S tests the rate of approach to the law, and the settled paths' densities."""
    input:
        starts=settle_ensembles,
        twin=lambda wildcards: files(*long_runs(wildcards).twin),
        tests=final_tests,
        verdict=final_verdict,
        exact=RESULTS / "{model}/laws/exact.nc",
        assumptions=RESULTS / "{model}/assumptions.json",
        stale=if_stale(RESULTS / "{model}/settling.nc"),
    output:
        RESULTS / "{model}/settling.nc",
    log:
        LOGS / "{model}/settling.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.longrun.settling:describe_settling --starts {input.starts:q}"
        " --twin {input.twin:q} --tests {input.tests:q} --verdict {input.verdict:q}"
        " --exact {input.exact:q} --assumptions {input.assumptions:q}" + OUT


rule wasserstein:
    """
    The Wasserstein distances W_r(π̂_h, π) at one step size, for each r in the config's exponents.
    """
    input:
        chain=RESULTS / "{model}/laws/{scheme}h{h}.nc",
        exact=RESULTS / "{model}/laws/exact.nc",
        stale=if_stale(RESULTS / "{model}/distances/{scheme}h{h}.nc"),
    output:
        RESULTS / "{model}/distances/{scheme}h{h}.nc",
    log:
        LOGS / "{model}/distances/{scheme}h{h}.log",
    wildcard_constraints:
        scheme=FOLDER_OR_NONE,
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.accuracy.distances:between_laws --chain {input.chain:q}"
        " --exact {input.exact:q} --exponents {params.plan[exponents]:q}" + OUT


rule compare:
    """
    At one step size: each scheme's errors against the reference (strong, and in W₁), and Monte
    Carlo estimates of W_r to π.
    """
    input:
        runs=rate_ensembles,
        reference=reference_ensembles,
        halving=RESULTS / "{model}/halving/h{h}.nc",
        exact=RESULTS / "{model}/laws/exact.nc",
        stale=if_stale(RESULTS / "{model}/steps/h{h}.nc"),
    output:
        RESULTS / "{model}/steps/h{h}.nc",
    log:
        LOGS / "{model}/steps/h{h}.log",
    threads: 1
    resources:
        mem_mb=megabytes,
        runtime=minutes(lambda wildcards: 50 * study(wildcards).plan.bytes_at(float(wildcards.h))),
    params:
        plan=planned,
        runs=by_ensemble("runs"),
        reference=by_ensemble("reference"),
    shell:
        JOB + " study.accuracy.one_step:compare --runs {params.runs:q}"
        " --reference {params.reference:q} --halving {input.halving:q} --exact {input.exact:q}"
        " --exponents {params.plan[exponents]:q}" + OUT


rule rates:
    """Join the distances and the errors over the grid of steps, and fit their orders in h."""
    input:
        # One from rule wasserstein for each h and each scheme whose law can be computed.
        distances=lambda wildcards: files(*study(wildcards).distances),
        steps=each_step(RESULTS / "{model}/steps/h{h}.nc"),
        exact=RESULTS / "{model}/laws/exact.nc",
        assumptions=RESULTS / "{model}/assumptions.json",
        stale=if_stale(RESULTS / "{model}/rates.nc"),
    output:
        RESULTS / "{model}/rates.nc",
    log:
        LOGS / "{model}/rates.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.accuracy.rates:fit_rates --distances {input.distances:q}"
        " --solved {params.plan[solved]:q} --steps {input.steps:q} --exact {input.exact:q}"
        " --assumptions {input.assumptions:q}" + OUT


rule summary:
    """Gather every answer of a study."""
    input:
        model=RESULTS / "{model}/model.json",
        answer=RESULTS / "{model}/answer.json",
        settling=RESULTS / "{model}/settling.nc",
        rates=RESULTS / "{model}/rates.nc",
        exact=RESULTS / "{model}/laws/exact.nc",
        assumptions=RESULTS / "{model}/assumptions.json",
        pilot=pilot_if_any,
        sweep=lambda wildcards: files(*study(wildcards).sweep),
        threshold=lambda wildcards: files(study(wildcards).threshold),
        times=lambda wildcards: files(*study(wildcards).times),
        learned=lambda wildcards: files(study(wildcards).learned),
        stale=if_stale(RESULTS / "{model}/summary.json"),
    output:
        RESULTS / "{model}/summary.json",
    log:
        LOGS / "{model}/summary.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.summary:summarise --model {input.model:q} --answer {input.answer:q}"
        " --settling {input.settling:q} --rates {input.rates:q} --exact {input.exact:q}"
        " --assumptions {input.assumptions:q} --pilot {input.pilot:q} --sweep {input.sweep:q}"
        " --threshold {input.threshold:q} --times {input.times:q} --learned {input.learned:q}"
        " --study {params.plan[study]:q} --settle-paths {params.plan[settle_paths]:q}" + OUT
