rule answers:
    """The report's first page."""
    input:
        summaries=[f"{RESULTS}/{name}/summary.json" for name in project.models],
        claims=[rules.claims.output.json] if project.covers_paper else [],
    output:
        f"{RESULTS}/answers.rst",
    log:
        f"{LOGS}/answers.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(200),
        runtime=per_attempt(2),
    params:
        code=fingerprint("report.front_page"),
    script:
        "../scripts/answers.py"


rule studies:
    """Everything but the report."""
    input:
        rules.answers.output,
        all_figures(),


rule html_report:
    """Snakemake's own report, which only a second call of Snakemake can write."""
    input:
        rules.studies.input,
    output:
        project.config.report,
    log:
        f"{LOGS}/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(1000),
        runtime=per_attempt(20),
    params:
        settings=project.resolved_config(),
    script:
        "../scripts/html_report.py"
