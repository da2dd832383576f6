PYTHON ?= python3
BIN := .venv/bin
# Each worker has a cluster of its own, and spends most of its time waiting for it.
WORKERS ?= 3
PARALLEL := --numprocesses=$(WORKERS) --dist=loadfile --no-loadscope-reorder

.PHONY: demo test test-node lint unit e2e venv lock control-plane prometheus release-tools docs

demo: venv  ## KEEP=1 leaves the cluster and the operator running
	@$(BIN)/python -m hack.demo $(if $(KEEP),--keep)

test: lint control-plane prometheus release-tools
	$(BIN)/pytest $(PARALLEL)

test-node: control-plane  ## the image and the manifests on a real kubelet, in QEMU
	@$(BIN)/python -m hack.node
	$(BIN)/pytest --timeout=900 tests/node

lint: venv
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

unit: prometheus release-tools
	$(BIN)/pytest --ignore=tests/e2e

e2e: control-plane prometheus release-tools
	$(BIN)/pytest $(PARALLEL) tests/e2e

control-plane: venv
	@hack/cluster build

prometheus: venv
	@$(BIN)/python -m hack.prometheus

release-tools: venv
	@$(BIN)/python -m hack.release_tools

docs: venv  ## after a change to a CRD, a manifest, a command, a metric or the dashboard
	$(BIN)/python -m hack.generate

venv: .venv/installed

.venv/installed: requirements-dev.txt pyproject.toml
	@echo "Installing the Python packages into .venv" >&2
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: set PYTHON.")'
	@test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement requirements-dev.txt
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation --editable .
	@touch $@

LOCK := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
lock:  ## after a change to the dependencies in pyproject.toml
	$(LOCK) --output-file requirements.txt
	$(LOCK) --group dev --constraint requirements.txt --output-file requirements-dev.txt
