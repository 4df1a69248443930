from ergosde.files import read_dataset, write_dataset
from ergosde.jobs import begin_job
from ergosde.model.reader import load_stored
from ergosde.study.accuracy.law_records import record_law

begin_job(snakemake.log[0])
model = load_stored(snakemake.input.model)
h, exact = None, None
if snakemake.wildcards.get("h"):
    h, exact = float(snakemake.wildcards.h), read_dataset(snakemake.input.exact)
write_dataset(snakemake.output[0], record_law(model, h, snakemake.params.exponents, exact))
