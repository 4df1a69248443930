from ergosde.files import read_dataset, write_dataset
from ergosde.jobs import begin_job
from ergosde.paper.procedures import compare_procedures
from ergosde.simulation.store import open_expected

begin_job(snakemake.log[0])
files = snakemake.input
for (example, output), published in zip(snakemake.output.items(), files.published, strict=True):
    shards = files[f"{example}_early"] + files[f"{example}_long"]
    early, settled, *_ = open_expected(shards, snakemake.params.identities)
    write_dataset(output, compare_procedures(read_dataset(published), early, settled))
