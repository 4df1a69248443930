from ergosde.files import write_dataset
from ergosde.jobs import begin_job
from ergosde.simulation.store import open_expected
from ergosde.study.accuracy.cost import measure_costs

begin_job(snakemake.log[0])
*runs, settled = open_expected(snakemake.input.shards, snakemake.params.identities)
write_dataset(snakemake.output[0], measure_costs(runs, settled))
