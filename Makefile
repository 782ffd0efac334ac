PYTHON ?= python3

.PHONY: demo test lint lowest constraints

demo: .venv-demo/ready
	.venv-demo/bin/chargeroom demo $(ARGS)

# Tests start hundreds of processes, so bytecode must be written. Of the packages, only what is imported gets compiled.
test: .venv/ready
	.venv/bin/python -m compileall -q controller drivers
	PYTHONDONTWRITEBYTECODE= .venv/bin/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# Smoke-tests the oldest versions that pyproject.toml allows. Only what is imported gets compiled, and once.
lowest: .venv-lowest/ready
	PYTHONDONTWRITEBYTECODE= .venv-lowest/bin/pytest --noconftest --disable-warnings tests/deployment/test_smoke.py $(ARGS)

.venv-lowest/ready: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/lowest.py > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --no-compile --constraint $(@D)/constraints.txt --editable '.[plot]' \
		pytest pytest-asyncio
	touch $@

# Pins the newest versions that pyproject.toml allows. Run the tests before committing them.
constraints:
	$(PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet --editable '.[dev]'
	.venv-newest/bin/pip freeze --exclude-editable > constraints.txt

.venv/ready: EXTRA = dev
.venv/ready: PIP_FLAGS = --no-compile
.venv-demo/ready: EXTRA = demo
.venv/ready .venv-demo/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --editable '.[$(EXTRA)]'
	touch $@
