PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
TORCH := 2.13.0
INSTALL ?= $(BIN)/pip install -q

PYTEST = PYTHONWARNDEFAULTENCODING=1 $(BIN)/pytest -n 2 --dist loadgroup

.PHONY: demo test test-quick test-lowest models triton lint docs benchmark

demo: .venv/.demo
	$(BIN)/python -m ldta_lightning.demo

test: .venv/.dev
	$(PYTEST)

test-quick: .venv/.dev
	$(PYTEST) -m "not slow"

# The quick tests in an environment of its own, with the lowest version that each dependency is declared with.
test-lowest: BIN := .venv/lowest/bin
test-lowest: .venv/.uv
	.venv/bin/uv venv -q --clear --python $(PYTHON) .venv/lowest
	.venv/bin/uv pip install -q --python .venv/lowest --resolution lowest-direct -e '.[dev]'
	$(PYTEST) -m "not slow"

# The pretrained encoders, about 600 MB. Without them, the tests that need one skip.
models: .venv/.dev
	$(BIN)/python -m tests.models

# Triton, about 1 GB, on Linux. Without it, the tests of the fused kernel skip.
triton: .venv/.triton

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/mkdocs build

benchmark: .venv/.benchmarks
	$(BIN)/python -m benchmarks

# The CPU build of torch where pip finds one, and else the default build. TORCH_INDEX adds an index to look in.
.venv/.torch:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q $(if $(TORCH_INDEX),--extra-index-url $(TORCH_INDEX)) torch==$(TORCH)+cpu 2>/dev/null \
		|| $(BIN)/pip install -q torch==$(TORCH)
	touch $@

.venv/.uv:
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q uv
	touch $@

.venv/.demo .venv/.dev .venv/.docs .venv/.benchmarks .venv/.triton: .venv/.%: pyproject.toml .venv/.torch
	$(INSTALL) -e '.[$*]'
	touch $@
