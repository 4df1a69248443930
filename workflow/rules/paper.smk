# The figures and claims of Liu, Mao and Wu. common.smk explains stale=, plan= and the command.
#
# results/paper/example1 holds the paper's own experiments on config/models/example1.yaml, and
# results/example1 our study of the same model. Likewise for example2.
#
# Rule simulate_short makes the experiments' ensembles, by the backward Euler–Maruyama method (bem).
# Each has paper_paths paths (1,000) and the seed paper_seed (1). ergosde/paper/experiments.py sets:
#
#   Example  h     "early": saves steps 0 to 201, and the times drawn   "long": saves t = 90
#   5.1      0.01  from 5                                               from −5, 5 and 15
#   5.2      0.05  from (5, 5)                                          from (5, 5)
#
# Figure 2: the early ensemble of Example 5.1 → paper_data → plot_paper.

EXAMPLE_OF_FIGURE = {"2": 1, "3": 2}


def early(example):
    """results/paper/exampleN/ensembles/early/bem/hH/start0/seedS/all.nc"""
    return files(pipeline.paper.ensembles[int(example) - 1][0])


def long(example):
    """results/paper/exampleN/ensembles/long/bem/hH/startI/seedS/all.nc, for each start"""
    return files(*pipeline.paper.ensembles[int(example) - 1][1:])


def sweep_of_the_delay(wildcards):
    """results/paper/example2_delayed/sweep/TAU.json, for each delay in its model file"""
    with user_errors():
        return files(*pipeline.study("paper/example2_delayed").sweep)


def laws_of_the_schemes(wildcards):
    """results/paper/schemes/SCHEME.nc, for each bundled scheme that suits Example 5.1"""
    with user_errors():
        return files(*pipeline.find("paper/schemes.md").arguments["laws"])


rule paper:
    """The paper's four figures, and the data of its K-S tests."""
    input:
        figures=expand(FIGURES / "paper/fig{n}.{kind}", n=[1, 2, 3, 4], kind=FORMATS),
        tests=expand(RESULTS / "paper/ks_example{n}.nc", n=[1, 2]),
        inputs=RESULTS / "paper/inputs.json",


rule paper_inputs:
    """Store the settings from which ergosde reproduce makes the paper's results again."""
    input:
        tests=expand(RESULTS / "paper/ks_example{n}.nc", n=[1, 2]),
        stale=if_stale(RESULTS / "paper/inputs.json"),
    output:
        RESULTS / "paper/inputs.json",
    log:
        LOGS / "paper/inputs.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.inputs:of_paper --config {params.plan[config]:q}"
        " --tests {input.tests:q}" + OUT


rule densities_by_time:
    """Figure 1(a): kernel estimates of the density of Example 5.1 at five times."""
    input:
        early=early(1),
        stale=if_stale(RESULTS / "paper/fig1_left.nc"),
    output:
        RESULTS / "paper/fig1_left.nc",
    log:
        LOGS / "paper/fig1_left.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.procedures:densities_by_time --early {input.early:q}"
        " --times 0.1 0.3 0.5 4 10" + OUT


rule densities_by_start:
    """Figure 1(b): the same at t = 90, from three starts."""
    input:
        long=long(1),
        stale=if_stale(RESULTS / "paper/fig1_right.nc"),
    output:
        RESULTS / "paper/fig1_right.nc",
    log:
        LOGS / "paper/fig1_right.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.procedures:densities_by_start --long {input.long:q}" + OUT


rule paper_data:
    """
    Figures 2 and 3: two-sample K-S tests between the same paths at t = ih and (i + 1)h, for i = 0 …
    200.
    """
    input:
        early=lambda wildcards: early(EXAMPLE_OF_FIGURE[wildcards.number]),
        stale=if_stale(RESULTS / "paper/fig{number}.nc"),
    output:
        RESULTS / "paper/fig{number}.nc",
    log:
        LOGS / "paper/fig{number}.log",
    wildcard_constraints:
        number="2|3",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.procedures:consecutive_tests --early {input.early:q} --count 201" + OUT


rule density_surface:
    """Figure 4: a kernel estimate of the density of Example 5.2 at t = 4."""
    input:
        early=early(2),
        stale=if_stale(RESULTS / "paper/fig4.nc"),
    output:
        RESULTS / "paper/fig4.nc",
    log:
        LOGS / "paper/fig4.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.procedures:kernel_surface --early {input.early:q} --time 4" + OUT


rule plot_figure1:
    """Draw Figure 1."""
    input:
        by_time=RESULTS / "paper/fig1_left.nc",
        by_start=RESULTS / "paper/fig1_right.nc",
        stale=if_stale(FIGURES / "paper/fig1.png"),
    output:
        in_report(FIGURES / "paper/fig1", "The paper"),
    log:
        LOGS / "paper/figures/fig1.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " paper.figures:figure1 --by-time {input.by_time:q}"
        " --by-start {input.by_start:q}" + OUT


rule plot_paper:
    """Draw Figure 2 or 3, the K-S statistics against time, or Figure 4, the density."""
    input:
        data=RESULTS / "paper/fig{number}.nc",
        stale=if_stale(FIGURES / "paper/fig{number}.png"),
    output:
        in_report(FIGURES / "paper/fig{number}", "The paper"),
    log:
        LOGS / "paper/figures/fig{number}.log",
    wildcard_constraints:
        number="2|3|4",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " paper.figures:figure{wildcards.number} --data {input.data:q}" + OUT


rule ks_procedures:
    """Set a valid K-S test, against independent settled paths, beside the published one."""
    input:
        published=lambda wildcards: RESULTS / f"paper/fig{int(wildcards.example) + 1}.nc",
        early=lambda wildcards: early(wildcards.example),
        long=lambda wildcards: long(wildcards.example),
        stale=if_stale(RESULTS / "paper/ks_example{example}.nc"),
    output:
        RESULTS / "paper/ks_example{example}.nc",
    log:
        LOGS / "paper/ks_example{example}.log",
    wildcard_constraints:
        example="1|2",
    priority: 1
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.procedures:compare_procedures --published {input.published:q}"
        " --early {input.early:q} --long {input.long:q}" + OUT


rule plot_findings:
    """Draw the two K-S procedures, with the time at which each first passes."""
    input:
        tests=RESULTS / "paper/ks_example{example}.nc",
        stale=if_stale(FIGURES / "paper/ks_example{example}.png"),
    output:
        in_report(FIGURES / "paper/ks_example{example}", "The paper"),
    log:
        LOGS / "paper/figures/ks_example{example}.log",
    wildcard_constraints:
        example="1|2",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " paper.figures:procedures --tests {input.tests:q}" + OUT


rule plot_control:
    """
    Draw the second moment of Example 5.2 as printed, without control, and with the printed
    controller.
    """
    input:
        settling=expand(
            RESULTS / "example2{variant}/settling.nc",
            variant=["", "_uncontrolled", "_printed_controller"],
        ),
        stale=if_stale(FIGURES / "paper/control.png"),
    output:
        in_report(FIGURES / "paper/control", "The paper"),
    log:
        LOGS / "paper/figures/control.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " paper.figures:second_moments --settling {input.settling:q}" + OUT


rule plot_delay:
    """Draw the moments of Example 5.2 against the delay of its controller."""
    input:
        rows=sweep_of_the_delay,
        stale=if_stale(FIGURES / "paper/delay.png"),
    output:
        in_report(FIGURES / "paper/delay", "The paper"),
    log:
        LOGS / "paper/figures/delay.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " paper.figures:delay --rows {input.rows:q}" + OUT


rule claims:
    """Judge each of the paper's statements against the five studies and the figures' data."""
    input:
        summaries=expand(RESULTS / "{name}/summary.json", name=PAPER_MODELS),
        settling=expand(RESULTS / "{name}/settling.nc", name=PAPER_MODELS),
        rates=expand(RESULTS / "{name}/rates.nc", name=PAPER_MODELS),
        early=early(1) + early(2),
        long=long(1),
        tests=expand(RESULTS / "paper/ks_example{n}.nc", n=[1, 2]),
        exact=RESULTS / "example2/laws/exact.nc",
        costs=RESULTS / "example1_from_15/costs.nc",
        learned=RESULTS / "paper/rings/learned.nc",
        stale=if_stale(RESULTS / "paper/claims.json"),
    output:
        RESULTS / "paper/claims.json",
    log:
        LOGS / "paper/claims.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.claims.judge:judge_claims --summaries {input.summaries:q}"
        " --settling {input.settling:q} --rates {input.rates:q} --early {input.early:q}"
        " --long {input.long:q} --tests {input.tests:q} --exact {input.exact:q}"
        " --costs {input.costs:q} --learned {input.learned:q}" + OUT


rule claims_table:
    """Write the claims as a table in Markdown."""
    input:
        table=RESULTS / "paper/claims.json",
        stale=if_stale(RESULTS / "paper/claims.md"),
    output:
        report(
            RESULTS / "paper/claims.md",
            "../report/claims.rst",
            "The paper",
            labels={"figure": "claims", "format": "md"},
        ),
    log:
        LOGS / "paper/claims.md.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.claims.table:as_markdown --table {input.table:q}" + OUT


rule findings:
    """Judge our own findings on the paper's open problems: delays, and regime switching."""
    input:
        delayed=sweep_of_the_delay,
        sampled=RESULTS / "paper/example2_sampled/threshold.json",
        hybrid=RESULTS / "paper/example1_hybrid/summary.json",
        rates=RESULTS / "paper/example1_hybrid/rates.nc",
        stale=if_stale(RESULTS / "paper/findings.json"),
    output:
        RESULTS / "paper/findings.json",
    log:
        LOGS / "paper/findings.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.beyond:findings --delayed {input.delayed:q} --sampled {input.sampled:q}"
        " --hybrid {input.hybrid:q} --rates {input.rates:q}" + OUT


rule findings_table:
    """Write those findings as a table in Markdown."""
    input:
        table=RESULTS / "paper/findings.json",
        stale=if_stale(RESULTS / "paper/findings.md"),
    output:
        RESULTS / "paper/findings.md",
    log:
        LOGS / "paper/findings.md.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.claims.table:as_markdown --table {input.table:q}" + OUT


rule scheme_distances:
    """W₁ from one bundled scheme's invariant law to that of Example 5.1, at three step sizes."""
    input:
        model=RESULTS / "paper/example1/model.json",
        exact=RESULTS / "example1/laws/exact.nc",
        stale=if_stale(RESULTS / "paper/schemes/{scheme}.nc"),
    output:
        RESULTS / "paper/schemes/{scheme}.nc",
    log:
        LOGS / "paper/schemes/{scheme}.log",
    wildcard_constraints:
        scheme="[a-z0-9_]+",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.comparison:distances --model {input.model:q} --exact {input.exact:q}"
        " --scheme {wildcards.scheme} --steps {params.plan[steps]:q}" + OUT


rule scheme_costs:
    """Time those schemes on this machine, from settled paths."""
    input:
        settled=lambda wildcards: files(pipeline.paper.ensembles[0][1]),
        stale=if_stale(RESULTS / "paper/costs.nc"),
    output:
        RESULTS / "paper/costs.nc",
    log:
        LOGS / "paper/costs.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.accuracy.cost:measure_costs --settled {input.settled:q}"
        " --schemes {params.plan[schemes]:q} --thetas {params.plan[thetas]:q}"
        " --steps {params.plan[steps]:q}" + OUT


rule plot_comparison:
    """Draw those distances against the step size and against the cost."""
    input:
        laws=laws_of_the_schemes,
        costs=RESULTS / "paper/costs.nc",
        stale=if_stale(FIGURES / "paper/schemes.png"),
    output:
        in_report(FIGURES / "paper/schemes", "The paper"),
    log:
        LOGS / "paper/figures/schemes.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " paper.figures:schemes --laws {input.laws:q} --costs {input.costs:q}" + OUT


rule comparison_table:
    """Write them as a table in Markdown, with the schemes that are left out."""
    input:
        model=RESULTS / "paper/example1/model.json",
        laws=laws_of_the_schemes,
        costs=RESULTS / "paper/costs.nc",
        stale=if_stale(RESULTS / "paper/schemes.md"),
    output:
        RESULTS / "paper/schemes.md",
    log:
        LOGS / "paper/schemes.md.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " paper.comparison:as_markdown --model {input.model:q} --laws {input.laws:q}"
        " --costs {input.costs:q}" + OUT
