from ergosde.files import read_json, write_text
from ergosde.jobs import begin_job
from ergosde.report.front_page import front_page

begin_job(snakemake.log[0])
claims = [row for path in snakemake.input.claims for row in read_json(path)["claims"]]
write_text(snakemake.output[0], front_page(map(read_json, snakemake.input.summaries), claims))
