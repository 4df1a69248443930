rule assumptions:
    """Check the paper's assumptions."""
    input:
        f"{STUDY}/model.json",
    output:
        f"{STUDY}/assumptions.json",
    log:
        f"{LOGS}/{{model}}/assumptions.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(800),
        runtime=per_attempt(10),
    params:
        code=LAW_CODE,
    script:
        "../scripts/assumptions.py"


rule exact_law:
    """The SDE's invariant law, from the Fokker–Planck equation."""
    input:
        model=f"{STUDY}/model.json",
    output:
        f"{STUDY}/laws/exact.nc",
    log:
        f"{LOGS}/{{model}}/laws/exact.log",
    benchmark:
        f"{LOGS}/{{model}}/laws/exact.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(1000),
        runtime=per_attempt(10),
    params:
        exponents=EXPONENTS,
        code=LAW_CODE,
    script:
        "../scripts/law.py"


rule chain_law:
    """BEM's invariant law at one h, and its distances to the SDE's."""
    input:
        model=f"{STUDY}/model.json",
        exact=rules.exact_law.output[0],
    output:
        f"{STUDY}/laws/h{{h}}.nc",
    log:
        f"{LOGS}/{{model}}/laws/h{{h}}.log",
    benchmark:
        f"{LOGS}/{{model}}/laws/h{{h}}.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(1000),
        runtime=per_attempt(10),
    params:
        exponents=EXPONENTS,
        code=LAW_CODE,
    script:
        "../scripts/law.py"


rule settling:
    """Judge stationarity, and measure the approach to it."""
    input:
        shards=shards_of(for_settling),
        chain=lambda w: chain_laws(w)[-1:],
        exact=rules.exact_law.output[0],
        assumptions=rules.assumptions.output[0],
    output:
        f"{STUDY}/settling.nc",
    log:
        f"{LOGS}/{{model}}/settling.log",
    benchmark:
        f"{LOGS}/{{model}}/settling.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(800),
        runtime=per_attempt(10),
    params:
        identities=identities_of(for_settling),
        code=LAW_CODE,
    script:
        "../scripts/settling.py"


rule compare:
    """Reduce the ensembles of one h to errors and moments."""
    input:
        shards=shards_of(at_step),
        exact=rules.exact_law.output[0],
    output:
        f"{STUDY}/steps/h{{h}}.nc",
    log:
        f"{LOGS}/{{model}}/steps/h{{h}}.log",
    benchmark:
        f"{LOGS}/{{model}}/steps/h{{h}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(800),
        runtime=per_attempt(comparison_minutes),
    params:
        identities=identities_of(at_step),
        exponents=EXPONENTS,
        code=LAW_CODE,
    script:
        "../scripts/compare.py"


rule costs:
    """Time the schemes."""
    input:
        shards=shards_of(for_costs),
    output:
        f"{STUDY}/costs.nc",
    log:
        f"{LOGS}/{{model}}/costs.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(800),
        runtime=per_attempt(10),
    params:
        identities=identities_of(for_costs),
        code=fingerprint("study.accuracy.cost"),
    script:
        "../scripts/costs.py"


rule summary:
    """Fit the rates, and gather the answers."""
    input:
        steps=each_step(rules.compare.output[0]),
        chains=chain_laws,
        exact=rules.exact_law.output[0],
        settling=rules.settling.output[0],
        assumptions=rules.assumptions.output[0],
    output:
        rates=f"{STUDY}/rates.nc",
        summary=f"{STUDY}/summary.json",
    log:
        f"{LOGS}/{{model}}/summary.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(800),
        runtime=per_attempt(10),
    params:
        plan=lambda w: project.plan(w.model).to_dict(),
        code=LAW_CODE,
    script:
        "../scripts/summary.py"
