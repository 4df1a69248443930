PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
UV := .tools/bin/uv

.PHONY: all test test-slow lint test-wheel test-cluster test-reproduce bench score fuzz lock schema

# The jobs of `snakemake --cores all`, with one display of progress in place of its account of each.
all: .venv/ready
	$(BIN)/ergosde run --configfile config/config.yaml --cores $(CORES)

PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test: .venv/ready
	$(PYTEST) -m "not slow"

test-slow: .venv/ready
	$(PYTEST) -m slow

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	scripts/lint-workflow $(BIN)/snakemake

test-wheel: $(UV)
	UV=$(UV) PYTHON=$(PYTHON) scripts/check-wheel

# The executor plugins get an environment of their own: Snakemake loads every installed plugin,
# and Slurm's looks for a cluster as it loads.
test-cluster: .venv-cluster/ready
	scripts/with-slurm .venv-cluster/bin/pytest tests/cluster

test-reproduce: all
	$(BIN)/ergosde reproduce results --out "$$(mktemp -d)"

bench: .venv-bench/ready .venv-fplanck/ready
	.venv-bench/bin/python -m benchmarks
	.venv-bench/bin/python -m benchmarks.large
	.venv-bench/bin/python -m benchmarks.laws .venv-fplanck/bin/python
	.venv-bench/bin/python -m benchmarks.passages
	.venv-bench/bin/python -m benchmarks.release --parts kernels

score: .venv/ready
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.times

fuzz: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks.fuzz formulas -max_total_time=600
	.venv-bench/bin/python -m benchmarks.fuzz arrays -max_total_time=600
	.venv-bench/bin/python -m benchmarks.fuzz events -max_total_time=600
	.venv-bench/bin/python -m benchmarks.fuzz schemes -max_total_time=600

lock: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header \
		--no-annotate pyproject.toml --group dev --output-file requirements.lock

schema: .venv/ready
	$(BIN)/python -c 'import json; from ergosde.paper.config import Config; \
		print(json.dumps(Config.model_json_schema(), indent=2))' > workflow/schemas/config.schema.json

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv

# Every job starts Python anew, so byte code is compiled here, once.
define environment
	$(UV) venv --quiet --allow-existing --python $(PYTHON) $(@D)
	$(UV) pip install --quiet --python $(@D) --compile-bytecode --requirement requirements.lock
	$(UV) pip install --quiet --python $(@D) --compile-bytecode --editable '.$(1)'
	$(@D)/bin/python -m compileall -q src
	touch $@
endef

.venv/ready: pyproject.toml requirements.lock | $(UV)
	$(call environment,)

# fplanck needs NumPy below 2.
.venv-fplanck/ready: | $(UV)
	$(UV) venv --quiet --allow-existing --python $(PYTHON) $(@D)
	$(UV) pip install --quiet --python $(@D) fplanck 'numpy<2'
	touch $@

.venv-cluster/ready: EXTRAS := [slurm,cluster]
.venv-bench/ready: EXTRAS := [bench]
.venv-%/ready: pyproject.toml requirements.lock | $(UV)
	$(call environment,$(EXTRAS))
