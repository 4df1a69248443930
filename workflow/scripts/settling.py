from ergosde.files import read_dataset, read_json, write_dataset
from ergosde.jobs import begin_job
from ergosde.simulation.store import open_expected
from ergosde.study.accuracy.law_records import law_of
from ergosde.study.longrun.long_run import analyse_long_run

begin_job(snakemake.log[0])
files = snakemake.input
ensembles = open_expected(files.shards, snakemake.params.identities)
starts = [each for each in ensembles if each.attributes["role"] == "settle"]
chain = law_of(read_dataset(files.chain[0])) if files.chain else None
exact, constants = law_of(read_dataset(files.exact)), read_json(files.assumptions)["constants"]
data = analyse_long_run(starts, ensembles[len(starts) :], chain, exact, constants)
write_dataset(snakemake.output[0], data)
