from ergosde.files import read_dataset, read_json, write_json, write_text
from ergosde.jobs import begin_job
from ergosde.paper.claims import examples
from ergosde.paper.claims.table import Study, as_markdown
from ergosde.paper.claims.theory import theory_claims
from ergosde.simulation.store import open_expected
from ergosde.study.accuracy.law_records import law_of

begin_job(snakemake.log[0])
files, settings = snakemake.input, snakemake.params


def study(name):
    summary, settling, rates = files[name]
    return Study(read_json(summary), read_dataset(settling), read_dataset(rates))


first, second = open_expected(files.example1_early + files.example2_early, settings.identities)
long = open_expected(files.example1_long, settings.identities)
variants = ["example2_uncontrolled", "example2_printed_controller", "example2"]
claims = [
    *theory_claims("example1", "Example 5.1", study("example1")),
    *theory_claims("example2", "Example 5.2", study("example2")),
    *examples.figure1_claims(first, long, settings.density_times),
    *examples.ks_claims(2, read_dataset(files.tests[0])),
    *examples.ks_claims(3, read_dataset(files.tests[1])),
    examples.figure4_claim(second, settings.surface_time, law_of(read_dataset(files.exact))),
    *examples.control_claims(*map(study, variants)),
    *examples.implicit_claims(study("example1_from_15"), read_dataset(files.costs)),
]
write_json(snakemake.output.json, {"claims": claims})
write_text(snakemake.output.markdown, as_markdown(claims))
