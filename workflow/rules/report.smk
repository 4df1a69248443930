# The pages that gather the studies. common.smk explains stale=, plan= and the command.

SUMMARIES = expand(RESULTS / "{name}/summary.json", name=pipeline.studies)
PAPER_FIGURES = ["fig1", "fig2", "fig3", "fig4", "ks_example1", "ks_example2", "control"]
FINDINGS_FIGURES = ["delay", "example1_hybrid/regimes", "example1_hybrid/wasserstein", "schemes"]


def figures_of(studies, kinds):
    return [
        FIGURES / f"{name}/{figure}.{kind}"
        for name, graph in studies.items()
        for figure in graph.figure_names
        for kind in kinds
    ]


def with_the_paper(path, **choices):
    """Nothing, unless the config's models hold the paper's five."""
    return expand(path, **choices) if pipeline.paper.is_covered else []


def left_out(wildcards):
    """The folder's other studies, as JSON. The user is told of them once."""
    if workflow.is_main_process and (notice := pipeline.report_notice()) and notice not in warned:
        warned.add(notice)
        logger.warning(notice)
    return json.dumps(pipeline.left_out)


rule inputs:
    """Store the model and the settings from which ergosde reproduce runs a study again."""
    input:
        model=RESULTS / "{model}/model.json",
        summary=RESULTS / "{model}/summary.json",
        stale=if_stale(RESULTS / "{model}/inputs.json"),
    output:
        RESULTS / "{model}/inputs.json",
    log:
        LOGS / "{model}/inputs.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.inputs:of_study --model {input.model:q} --study {params.plan[study]:q}"
        " --config {params.plan[config]:q} --summary {input.summary:q}" + OUT


rule answers:
    """Write the answers as the first page of snakemake --report."""
    input:
        summaries=SUMMARIES,
        tables=with_the_paper(RESULTS / "paper/{name}.json", name=["claims", "findings"]),
        stale=if_stale(RESULTS / "answers.rst"),
    output:
        RESULTS / "answers.rst",
    log:
        LOGS / "answers.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " report.front_page:front_page --summaries {input.summaries:q}"
        " --tables {input.tables:q}" + OUT


rule html_report:
    """Put the equations, the answers, the figures and the claims in one HTML file."""
    input:
        models=expand(RESULTS / "{name}/model.json", name=pipeline.studies),
        summaries=SUMMARIES,
        figures=figures_of(pipeline.studies, ["png"]),
        claims=with_the_paper(RESULTS / "paper/claims.json"),
        claims_figures=with_the_paper(FIGURES / "paper/{name}.png", name=PAPER_FIGURES),
        findings=with_the_paper(RESULTS / "paper/findings.json"),
        findings_figures=with_the_paper(FIGURES / "paper/{name}.png", name=FINDINGS_FIGURES),
        stale=if_stale(DECLARED.report),
    output:
        DECLARED.report,
    log:
        LOGS / "report.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        left_out=left_out,
    shell:
        JOB + " report.page:render --models {input.models:q} --summaries {input.summaries:q}"
        " --figures {input.figures:q} --claims {input.claims:q}"
        " --claims-figures {input.claims_figures:q} --findings {input.findings:q}"
        " --findings-figures {input.findings_figures:q}"
        " --left-out {params.left_out:q}" + OUT


rule studies:
    """Everything but the report."""
    input:
        answers=RESULTS / "answers.rst",
        inputs=expand(RESULTS / "{name}/inputs.json", name=pipeline.studies),
        paper_inputs=with_the_paper(RESULTS / "paper/inputs.json"),
        figures=figures_of(pipeline.all_studies, FORMATS),
        study_tables=expand(
            RESULTS / "{name}/tables/{table}.tex", name=pipeline.all_studies, table=TABLES
        ),
        paper_figures=with_the_paper(
            FIGURES / "paper/{name}.{kind}",
            name=[*PAPER_FIGURES, "delay", "schemes"],
            kind=FORMATS,
        ),
        tables=with_the_paper(RESULTS / "paper/{name}.md", name=["claims", "findings", "schemes"]),
        # These are asked for outright, so that they run while the pilots do.
        early=files(*(task for graph in pipeline.all_studies.values() for task in graph.early)),
