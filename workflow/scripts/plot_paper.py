from ergosde.files import read_dataset
from ergosde.jobs import begin_job
from ergosde.paper import figures as empirical
from ergosde.plots.style import save

begin_job(snakemake.log[0])
data = {name: read_dataset(path) for name, path in snakemake.input.items()}
save(empirical.densities(data["fig1_left"], data["fig1_right"]), snakemake.output.fig1)
save(empirical.consecutive_tests(data["fig2"], with_pvalues=True), snakemake.output.fig2)
save(empirical.consecutive_tests(data["fig3"], with_pvalues=False), snakemake.output.fig3)
save(empirical.surface(data["fig4"]), snakemake.output.fig4)
