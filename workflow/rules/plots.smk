# A study's figures, each as PNG and PDF. common.smk explains stale=, plan= and the command.
#
# Where a rule draws several, each has a function of its own name: see ergosde/plots/catalogue.py.


rule plot_study:
    """
    Errors against the step size h.

    wasserstein: the main result. W_r(π̂_h, π) against h, with W₁ in the first panel, its fitted
        order, and Monte Carlo estimates beside it.
    sampled: W₁ from each rate ensemble to its reference at h/16, and not to π.
    strong, weak: the errors of paths, and of long-run means.
    """
    input:
        rates=RESULTS / "{model}/rates.nc",
        # For the verdict: a study that does not settle gets a note in place of the figure.
        summary=RESULTS / "{model}/summary.json",
        stale=if_stale(FIGURES / "{model}/{figure}.png"),
    output:
        in_report(FIGURES / "{model}/{figure}", "{model}"),
    log:
        LOGS / "{model}/figures/{figure}.log",
    wildcard_constraints:
        figure="wasserstein|sampled|strong|weak",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " {params.plan[function]} --rates {input.rates:q} --summary {input.summary:q}" + OUT


rule plot_settling:
    """
    What the long runs show: the K-S statistics against time, the approach to the law, and its
    density.
    """
    input:
        settling=RESULTS / "{model}/settling.nc",
        stale=if_stale(FIGURES / "{model}/{figure}.png"),
    output:
        in_report(FIGURES / "{model}/{figure}", "{model}"),
    log:
        LOGS / "{model}/figures/{figure}.log",
    wildcard_constraints:
        figure="settling|approach|density|profile|phases|regimes",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " {params.plan[function]} --settling {input.settling:q}" + OUT


rule plot_schemes:
    """
    Each scheme's error against its cost.

    work_precision: W₁ to π, from computed laws where there are any.
    schemes: the sampled error against h and against cost, and the paths that are lost.
    """
    input:
        rates=RESULTS / "{model}/rates.nc",
        costs=RESULTS / "{model}/costs.nc",
        stale=if_stale(FIGURES / "{model}/{figure}.png"),
    output:
        in_report(FIGURES / "{model}/{figure}", "{model}"),
    log:
        LOGS / "{model}/figures/{figure}.log",
    wildcard_constraints:
        figure="schemes|work_precision",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " {params.plan[function]} --rates {input.rates:q} --costs {input.costs:q}" + OUT


rule plot_sweep:
    """The long-run means and variances against the swept parameter."""
    input:
        summary=RESULTS / "{model}/summary.json",
        stale=if_stale(FIGURES / "{model}/sweep.png"),
    output:
        in_report(FIGURES / "{model}/sweep", "{model}"),
    log:
        LOGS / "{model}/figures/sweep.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " plots.sweep:sweep --summary {input.summary:q}" + OUT


rule plot_correlations:
    """The autocorrelations and the spectra of study.times."""
    input:
        summary=RESULTS / "{model}/summary.json",
        stale=if_stale(FIGURES / "{model}/correlations.png"),
    output:
        in_report(FIGURES / "{model}/correlations", "{model}"),
    log:
        LOGS / "{model}/figures/correlations.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " plots.correlations:correlations --summary {input.summary:q}" + OUT


rule plot_learned:
    """The learned density's marginals, over those of the settled paths."""
    input:
        settling=RESULTS / "{model}/settling.nc",
        learned=RESULTS / "{model}/learned.nc",
        stale=if_stale(FIGURES / "{model}/learned.png"),
    output:
        in_report(FIGURES / "{model}/learned", "{model}"),
    log:
        LOGS / "{model}/figures/learned.log",
    localrule: True
    threads: 1
    params:
        plan=planned,
        caption=caption,
    shell:
        JOB + " plots.density:learned --settling {input.settling:q}"
        " --learned {input.learned:q}" + OUT
