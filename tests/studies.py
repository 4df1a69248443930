"""Studies run in this process, by the functions that the workflow's jobs call."""

import json

from ergosde.paper.claims.table import Study
from ergosde.simulation.store import Shards, write_shard
from ergosde.study.accuracy.coupling import compare_with_reference
from ergosde.study.accuracy.law_records import law_of, record_law
from ergosde.study.accuracy.rates import collect_rates
from ergosde.study.longrun.long_run import analyse_long_run
from ergosde.study.plan import Plan
from ergosde.study.summary import summarise
from ergosde.theory import check_assumptions


def plan_for(model, starts, steps, t_end, **keys):
    settings = {"paths": 4096, "seeds": [1], "schemes": ["bem"], "theta": 0.5, "tolerance": None}
    settings |= {"settle_paths": 8192, "chosen": []} | keys
    return Plan(model.name, model.to_dict(), starts, steps, t_end, **settings)


def stored(folder, ensemble, shard_work=10**12):
    files = {name: folder / ensemble.key / f"{name}.nc" for name in ensemble.shards(shard_work)}
    for name, path in files.items():
        attributes = json.loads(ensemble.job(name))["attributes"]
        paths, run = ensemble.paths_of(name), ensemble.run.prepared()
        write_shard(path, run, ensemble.x0, paths, ensemble.save_steps, attributes)
    return Shards(files.values())


def run_study(folder, model, plan, laws=None):
    """laws is the exact law's record and the chains', if they are already known."""
    exact, chains = laws or laws_for(model, plan.steps)
    starts, twin = ([stored(folder, each) for each in part] for part in (plan.settling, plan.twin))
    assumptions = check_assumptions(model).to_dict() | {"safe_step": None, "pole": None}
    known = law_of(chains[-1]), law_of(exact), assumptions["constants"]
    settling = analyse_long_run(starts, twin, *known)
    steps = [
        compare_with_reference(
            *([stored(folder, each) for each in part(h)] for part in (plan.coarse, plan.reference))
        )
        for h in plan.steps
    ]
    rates = collect_rates(steps, chains, exact, model.has_multiplicative_noise)
    return Study(summarise(plan.to_dict(), assumptions, settling, rates), settling, rates)


def laws_for(model, steps):
    exact = record_law(model, None, [1])
    return exact, [record_law(model, h, [1], exact) for h in steps]
