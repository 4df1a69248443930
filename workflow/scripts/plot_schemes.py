from ergosde.files import read_dataset
from ergosde.jobs import begin_job
from ergosde.plots import rates
from ergosde.plots.style import save
from ergosde.schemes import SCHEMES

begin_job(snakemake.log[0])
errors, costs = read_dataset(snakemake.input.rates), read_dataset(snakemake.input.costs)
labels = {name: scheme.label for name, scheme in SCHEMES.items()}
save(rates.schemes(errors, costs, labels), snakemake.output)
