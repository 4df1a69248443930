from ergosde.files import write_dataset
from ergosde.jobs import begin_job
from ergosde.paper.procedures import consecutive_tests, kernel_densities, kernel_surface
from ergosde.simulation.store import open_expected

begin_job(snakemake.log[0])
files, settings, out = snakemake.input, snakemake.params, snakemake.output
first, second = open_expected(files.example1_early + files.example2_early, settings.identities)
long = open_expected(files.example1_long, settings.identities)

by_time = kernel_densities({time: (first, time) for time in settings.density_times}, "time")
write_dataset(out.fig1_left, by_time.assign_attrs(title=f"From {first.attributes['x0']:g}"))
end = long[0].times[-1]
by_start = kernel_densities({each.attributes["x0"]: (each, end) for each in long}, "x0")
write_dataset(out.fig1_right, by_start.assign_attrs(title=f"t = {end:g}"))
write_dataset(out.fig2, consecutive_tests(first, settings.tests))
write_dataset(out.fig3, consecutive_tests(second, settings.tests))
write_dataset(out.fig4, kernel_surface(second, settings.surface_time))
