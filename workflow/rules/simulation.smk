OWNED = f"{RESULTS}/{{owner}}"


wildcard_constraints:
    owner=r"(paper/)?[^/]+",


rule model:
    """The validated SDE. Simulation reads this, so no formula enters a command line."""
    output:
        f"{OWNED}/model.json",
    log:
        f"{LOGS}/{{owner}}/model.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(200),
        runtime=per_attempt(2),
    params:
        stored=stored_model,
    script:
        "../scripts/model.py"


checkpoint pilot:
    """Choose the settings that a study leaves open."""
    input:
        f"{STUDY}/model.json",
    output:
        f"{STUDY}/pilot.json",
    log:
        f"{LOGS}/{{model}}/pilot.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(800),
        runtime=per_attempt(10),
    params:
        starts=lambda w: project.given_starts(w.model),
        code=[SOLVER_CODE, fingerprint("study.pilot")],
    script:
        "../scripts/pilot.py"


rule simulate_short:
    """A whole ensemble, if it is too short to be worth a cluster's job."""
    input:
        model=f"{OWNED}/model.json",
        pilot=lambda w: list(map(ancient, pilot_file(w.owner))),
    output:
        f"{OWNED}/ensembles/{{ensemble}}/{{shard,all}}.nc",
    log:
        f"{LOGS}/{{owner}}/{{ensemble}}/{{shard}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=per_attempt(shard_megabytes),
        runtime=per_attempt(shard_minutes),
        python=sys.executable,  # As a param, a new environment would rerun every simulation.
    params:
        job=lambda w: ensemble_of(w).job(w.shard),
    shell:
        "{resources.python:q} -m ergosde.simulation.job "
        "{input.model:q} {params.job:q} {output:q} {log:q}"


# One shard of a larger ensemble.
use rule simulate_short as simulate with:
    output:
        f"{OWNED}/ensembles/{{ensemble}}/{{shard,[0-9]+-of-[0-9]+}}.nc",
    benchmark:
        f"{LOGS}/{{owner}}/{{ensemble}}/{{shard}}.tsv"


localrules:
    simulate_short,
