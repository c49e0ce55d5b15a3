VENV ?= .venv
PYTHON ?= python3
export PATH := $(abspath $(VENV))/bin:$(PATH)
# The tests start hundreds of interpreters, and each would compile every module anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup native demo test test-quick lint bench suites pandas matrix lock

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml requirements.lock
	test -x "$(VENV)/bin/python" || $(PYTHON) -m venv "$(VENV)"
	test -x "$(VENV)/bin/uv" || "$(VENV)/bin/python" -m pip install --quiet uv
	uv pip install --quiet --python "$(VENV)/bin/python" --constraints requirements.lock \
		--editable '.[all,embedded,rabbitmq,cassandra]' --group dev
	touch "$@"

# mysqlclient is built from source. Where that fails, the tests that need it skip.
native: setup
	@uv pip install --quiet --python "$(VENV)/bin/python" --constraints requirements.lock --group native \
		2>"$(VENV)/native.log" \
		|| echo "mysqlclient was not built: it needs a C compiler, pkg-config and MySQL's headers. See $(VENV)/native.log."

demo: setup
	python scripts/demo.py

# The example configures every family for its whole process, so it has a run of its own.
test: native
	pytest -n auto --db-servers=none
	pytest -n auto --dist=worksteal -rfEs tests --ignore=tests/shop $(ARGS)

test-quick: setup
	pytest -n auto --dist=worksteal -m "not server and not slow" tests --ignore=tests/shop $(ARGS)

lint: setup
	ruff check .
	ruff format --check .
	mypy
	lint-imports

bench: setup
	python -m benchmarks $(ARGS)

suites: setup
	python -m suites $(ARGS)

pandas: setup
	python scripts/pandas_suite.py

matrix: setup
	python scripts/matrix.py

lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --all-extras \
		--group dev --group native --group neighbours \
		--no-emit-package pytest-dbharness --output-file requirements.lock pyproject.toml
