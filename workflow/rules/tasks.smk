# The rules. ergosde.study.graph and ergosde.paper.graph say what each job does.

LOCAL, CLUSTER = True, False
DATA = {
    # Rule: the key of its task, which is its file below the results; and where it runs.
    "model": ("{model}/model.json", LOCAL),
    "assumptions": ("{model}/assumptions.json", LOCAL),
    "exact_law": ("{model}/laws/exact.nc", LOCAL),
    "chain_law": ("{model}/laws/h{h}.nc", LOCAL),
    "settling": ("{model}/settling.nc", LOCAL),
    "compare": ("{model}/steps/h{h}.nc", CLUSTER),
    "means": ("{model}/means.json", CLUSTER),
    "means_design": ("{model}/means/design.json", CLUSTER),
    "means_part": ("{model}/means/{number}-of-{count}.nc", CLUSTER),
    "sweep": ("{model}/sweep/{value}.json", CLUSTER),
    "learn": ("{model}/learned.nc", CLUSTER),
    "costs": ("{model}/costs.nc", LOCAL),
    "rates": ("{model}/rates.nc", LOCAL),
    "summary": ("{model}/summary.json", LOCAL),
    "paper_data": ("paper/fig{number}.nc", LOCAL),
    "ks_procedures": ("paper/ks_example{number}.nc", LOCAL),
    "claims": ("paper/claims.json", LOCAL),
    "findings": ("paper/findings.json", LOCAL),
    "findings_table": ("paper/findings.md", LOCAL),
    "answers": ("answers.rst", LOCAL),
}
DRAWINGS = {
    # Rule: the folder of its figures, and their names.
    "plot_study": ("{model}", set(PLOTS) - {"schemes"}),
    "plot_schemes": ("{model}", {"schemes"}),
    "plot_paper": ("paper", set(paper.PUBLISHED)),
    "plot_findings": ("paper", set(paper.FIGURES) - set(paper.PUBLISHED)),
}

RULES = {name: Declared(key, f"{RESULTS}/{key}", local) for name, (key, local) in DATA.items()}
RULES |= {name: drawing(folder, names) for name, (folder, names) in DRAWINGS.items()}
RULES |= {
    # A whole ensemble, if it is too short to be worth a cluster's job; or else one shard of it.
    "simulate_short": simulation("all", LOCAL),
    "simulate": simulation("[0-9]+-of-[0-9]+", CLUSTER),
    "claims_table": Declared("paper/claims.md", in_report(f"{RESULTS}/paper/claims.md"), LOCAL),
    "html_report": Declared("report", DECLARED.report, LOCAL),
}

# Long jobs start first, so that short ones can fill the other cores at the end.
PRIORITY = {"simulate": 2, "sweep": 2, "means": 2, "learn": 2, "simulate_short": 1}

for rule_name, each in RULES.items():

    rule:
        name:
            rule_name
        input:
            inputs(each.key),
        output:
            each.output,
        log:
            each.log,
        priority: PRIORITY.get(rule_name, 0)
        localrule: each.local
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=per_attempt(each.key, "megabytes"),
            runtime=per_attempt(each.key, "minutes"),
        params:
            **parameters(each.key),
            **each.extra,
        shell:
            COMMAND


checkpoint pilot:
    """Choose the settings that a study leaves open."""
    input:
        inputs("{model}/pilot.json"),
    output:
        f"{RESULTS}/{{model}}/pilot.json",
    log:
        f"{RESULTS}/logs/{{model}}/pilot.log",
    priority: 3  # Nearly everything waits for it.
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    params:
        **parameters("{model}/pilot.json"),
    shell:
        COMMAND


rule paper:
    """The paper's four figures, and the data of its K-S tests."""
    input:
        expand(f"{FIGURES}/paper/{{name}}.{{kind}}", name=paper.PUBLISHED, kind=FORMATS),
        expand(f"{RESULTS}/paper/ks_example{{number}}.nc", number=[1, 2]),


rule studies:
    """Everything but the report."""
    input:
        f"{RESULTS}/answers.rst",
        pipeline.target_files(DECLARED),
