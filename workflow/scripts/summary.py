from ergosde.files import read_dataset, read_json, write_dataset, write_json
from ergosde.jobs import begin_job
from ergosde.study.accuracy.rates import collect_rates
from ergosde.study.summary import summarise

begin_job(snakemake.log[0])
files = snakemake.input
steps, chains = ([read_dataset(path) for path in paths] for paths in (files.steps, files.chains))
assumptions, settling = read_json(files.assumptions), read_dataset(files.settling)
multiplicative = assumptions["multiplicative_noise"]
rates = collect_rates(steps, chains, read_dataset(files.exact), multiplicative)
write_dataset(snakemake.output.rates, rates)
write_json(snakemake.output.summary, summarise(snakemake.params.plan, assumptions, settling, rates))
