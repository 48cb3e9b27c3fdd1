# Every target sets up its own environment in .venv, so Python 3.11+ and make are all it needs.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DENOISE := $(BIN)/denoise
# Public test images, for the benchmarks and a few tests: see docs/benchmarks.md.
DATA ?= data
PYTEST_FLAGS ?=
BENCH_FLAGS ?=
MUTANT_FLAGS ?=
TRAINED ?= checkpoints

EXPERIMENTS := rey1985 willman1980 yung-lai1996 lecture tcm-sde
SOURCES := $(shell find denoise_cli -type f -not -path '*/__pycache__/*')
SAMPLES := $(wildcard sample_images/*.png)

.PHONY: demo test environment mutants lint check-install check-platforms check-lowest \
	reproduce reference bench bench-quality \
	bench-yardstick bench-constants bench-stacks bench-cubes bench-defects bench-realism bench-video \
	bench-judging bench-catalogue bench-memory train clean
.DELETE_ON_ERROR:

demo: results/demo/denoised.png
	$(DENOISE) score results/demo/noisy.png sample_images/camera.png
	$(DENOISE) score results/demo/denoised.png sample_images/camera.png
	$(DENOISE) compare sample_images/camera.png -n gaussian:sigma=20 -o results/demo \
		-f none -f median -f lee -f localized-variance -f nl-means -f auto

results/demo/noisy.png: sample_images/camera.png | $(VENV)/.ready
	$(DENOISE) degrade $< -o $@ -n gaussian:sigma=20

results/demo/denoised.png: results/demo/noisy.png $(SOURCES)
	$(DENOISE) run $< -o $@

reproduce: $(EXPERIMENTS:%=results/%/report.html)

results/%/report.html: configs/%.toml $(SAMPLES) $(SOURCES) | $(VENV)/.ready
	$(DENOISE) compare -c $< -o $(@D)

test: $(VENV)/.with-test
	DENOISE_TEST_DATA=$(DATA) $(BIN)/pytest -q -n auto $(PYTEST_FLAGS)

# About twenty minutes. It prints each break of the default's code that no test noticed.
mutants: $(VENV)/.with-test
	$(BIN)/python tests/mutants.py $(MUTANT_FLAGS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install:
	PYTHON=$(PYTHON) sh .ci/check-install

check-platforms: $(VENV)/.with-test $(VENV)/.with-lint
	PATH="$(abspath $(BIN)):$$PATH" sh .ci/check-platforms

# As long as the tests, so CI leaves it out. Run it when a dependency changes.
check-lowest: $(VENV)/.with-lint
	PATH="$(abspath $(BIN)):$$PATH" DENOISE_TEST_DATA=$(DATA) sh .ci/check-lowest $(PYTEST_FLAGS)

reference: $(VENV)/.ready
	$(BIN)/python docs/make_reference.py

bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/speed.py --data $(DATA) $(BENCH_FLAGS)

bench-quality bench-yardstick bench-constants bench-stacks bench-cubes bench-defects bench-realism \
bench-video bench-judging: bench-%: $(VENV)/.with-bench
	$(BIN)/python benchmarks/$*.py --data $(DATA) $(BENCH_FLAGS)

bench-catalogue bench-memory: bench-%: $(VENV)/.with-all
	$(BIN)/python benchmarks/$*.py $(BENCH_FLAGS)

# Many hours on one core. Run it again to resume: see training/README.md.
# glibc is told to keep freed memory, since mapping it again can take a quarter of each step.
train: export MALLOC_MMAP_THRESHOLD_ = 1000000000
train: export MALLOC_TRIM_THRESHOLD_ = 2000000000
train: export OPENBLAS_NUM_THREADS = 1
train: $(VENV)/.with-train
	$(BIN)/python -m training.corpus.gather $(TRAINED)/corpus $(TRAINED)/clones
	$(BIN)/python -m training.train_estimate $(DATA) $(TRAINED)
	$(BIN)/python -m training.export $(DATA) estimate denoise_cli/weights
	for run in colour grey small-colour small-grey jpeg; do \
		$(BIN)/python -m training.train_unet $(DATA) $(TRAINED) $$run && \
		$(BIN)/python -m training.export $(DATA) $$run denoise_cli/weights || exit; \
	done

clean:
	rm -rf results denoised degraded

# All that the checks need, in one install.
environment:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test,lint,train]'
	cd $(VENV) && touch .ready && touch .with-test .with-lint .with-train

$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.with-%: $(VENV)/.ready
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
