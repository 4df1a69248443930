# A study's tables. common.smk explains stale=, plan= and the command.


rule tables:
    """
    A table for a paper, as LaTeX, CSV and Markdown.

    errors: each scheme's errors at each h, with their observed orders.
    moments: the long-run mean and variance of each variable, and each observable's mean.
    """
    input:
        rates=RESULTS / "{model}/rates.nc",
        summary=RESULTS / "{model}/summary.json",
        stale=if_stale(RESULTS / "{model}/tables/{table}.tex"),
    output:
        multiext(str(RESULTS / "{model}/tables/{table}"), ".tex", ".csv", ".md"),
    log:
        LOGS / "{model}/tables/{table}.log",
    wildcard_constraints:
        table="errors|moments",
    localrule: True
    threads: 1
    params:
        plan=planned,
    shell:
        JOB + " study.tables:tabulate --name {wildcards.table} --rates {input.rates:q}"
        " --summary {input.summary:q}" + OUT
