PYTHON ?= python3
BIN := .venv/bin
TORCH := 2.13.0

.PHONY: demo test lint docs benchmark

demo: .venv/.demo
	$(BIN)/python -m ldta_lightning.demo

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadgroup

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

.venv/.demo .venv/.dev .venv/.docs .venv/.benchmarks: .venv/.%: pyproject.toml .venv/.torch
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
