PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find c_kernels -name '*.[ch]') c_kernels/build.py

.PHONY: demo test slow lint sanitize lowest wheels test-wheels reference bench clean

demo: $(VENV)/built
	$(BIN)/hil demo

# One worker more than there are cores, because the tests of devices and links mostly wait.
# An idle thread of OpenBLAS sleeps at once, where it would spin on a core that a test needs.
PYTEST = OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/pytest -n $$(($$(nproc) + 1)) --dist worksteal

test: $(VENV)/built $(VENV)/test
	$(PYTEST) -m "not slow"

slow: $(VENV)/built $(VENV)/test
	$(PYTEST) -m slow

lint: $(VENV)/built $(VENV)/lint $(VENV)/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 c_kernels controller plant hil
	$(BIN)/lint-imports

sanitize: $(VENV)/built $(VENV)/test
	bash .ci/sanitize $(abspath $(BIN))/python

lowest: $(VENV)/built
	bash .ci/lowest $(abspath $(BIN))/python

wheels: $(VENV)/wheels
	$(BIN)/python -m tools.wheels

test-wheels: $(VENV)/wheels
	$(BIN)/python -m tools.wheels win_amd64 manylinux_2_28_x86_64 manylinux_2_28_aarch64
	bash .ci/wheels $(abspath $(BIN))

reference: $(VENV)/built
	$(BIN)/python -m tools.reference

bench: $(VENV)/built
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist *.egg-info c_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# Only what the extra lists: to install the project again would build the kernels again.
$(VENV)/test $(VENV)/lint $(VENV)/wheels: pyproject.toml | $(BIN)/python
	$(BIN)/python -c "import sys, tomllib; \
	    print(*tomllib.load(sys.stdin.buffer)['project']['optional-dependencies']['$(@F)'], sep='\n')" \
	    <pyproject.toml >$@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
