from ergosde.files import read_dataset
from ergosde.jobs import begin_job
from ergosde.paper import figures as empirical
from ergosde.plots.style import save

begin_job(snakemake.log[0])
data = {name: read_dataset(path) for name, path in snakemake.input.items()}
for example in "example1", "example2":
    save(empirical.procedures(data[example]), snakemake.output[example])
variants = {
    "Printed system": data["printed"],
    "No control": data["uncontrolled"],
    "Printed controller": data["controller"],
}
save(empirical.second_moments(variants), snakemake.output.control)
