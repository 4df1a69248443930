from snakemake.utils import min_version

from ergosde.study.project import workflow_root

min_version("9.13")


configfile: str(workflow_root() / "config" / "config.yaml")


report: "workflow/report/answers.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/estimates.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/plots.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/report.smk"


rule all:
    """Every study in the config, the paper if they are its five, and the report."""
    default_target: True
    input:
        rules.studies.input,
        rules.html_report.output,


onstart:
    with user_errors():
        hold_folder(pipeline.results)
