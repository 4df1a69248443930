from ergosde.files import read_dataset, write_dataset
from ergosde.jobs import begin_job
from ergosde.simulation.store import open_expected
from ergosde.study.accuracy.coupling import compare_with_reference
from ergosde.study.accuracy.law_records import distances_from_ensembles, law_of

begin_job(snakemake.log[0])
ensembles = open_expected(snakemake.input.shards, snakemake.params.identities)
runs = [each for each in ensembles if each.attributes["role"] == "rate"]
data = compare_with_reference(runs, ensembles[len(runs) :])
if exact := law_of(read_dataset(snakemake.input.exact)):
    bem = [each for each in runs if each.attributes["scheme"] == "bem"]
    sampled = distances_from_ensembles(bem, exact, snakemake.params.exponents)
    data = data.merge(sampled, combine_attrs="no_conflicts")
write_dataset(snakemake.output[0], data)
