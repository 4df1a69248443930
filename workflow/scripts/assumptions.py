from ergosde.files import write_json
from ergosde.jobs import begin_job
from ergosde.model.reader import load_stored
from ergosde.simulation.uniqueness import pole_warning, safe_step
from ergosde.theory import check_assumptions

begin_job(snakemake.log[0])
model = load_stored(snakemake.input[0])
extras = {
    "safe_step": safe_step(model),
    "equations": model.equations(),
    "pole": pole_warning(model),
    "multiplicative_noise": model.has_multiplicative_noise,
}
write_json(snakemake.output[0], check_assumptions(model).to_dict() | extras)
