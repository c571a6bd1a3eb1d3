PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find c_kernels -name '*.[ch]') c_kernels/build.py

.PHONY: demo test lint sanitize bench clean

demo: $(VENV)/built
	$(BIN)/hil demo

test: $(VENV)/test $(VENV)/built
	$(BIN)/pytest -n auto

lint: $(VENV)/lint $(VENV)/test $(VENV)/built
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

sanitize: $(VENV)/test $(VENV)/built
	bash .ci/sanitize $(abspath $(BIN))/python

bench: $(VENV)/built
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist *.egg-info c_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/test $(VENV)/lint: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$(@F)]'
	touch $@ $(VENV)/built
