# Each target makes its own virtual environment, and renews it when pyproject.toml changes.
PYTHON ?= python3
ARGS ?=
SHIFTS ?= 1 2 3
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
PYTEST = -m pytest -n 2 --dist loadfile $(ARGS)

.PHONY: experiments test test-seeds test-oldest lint docs tables benchmark clean

experiments: .venv-experiments/ready
	.venv-experiments/bin/python -m problems $(ARGS)

test: .venv-test/ready
	$(ONE_THREAD) .venv-test/bin/python $(PYTEST)

test-seeds: .venv-test/ready
	failed=; for shift in $(SHIFTS); do \
	    SEED_SHIFT=$$shift $(ONE_THREAD) .venv-test/bin/python $(PYTEST) || failed="$$failed $$shift"; \
	done; test -z "$$failed" || { echo "These shifts fail:$$failed"; exit 1; }

test-oldest: .venv-oldest/ready
	$(ONE_THREAD) .venv-oldest/bin/python $(PYTEST)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy --strict riemannian_rtr problems

docs: .venv-test/ready
	$(ONE_THREAD) .venv-test/bin/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

tables: .venv-test/ready
	.venv-test/bin/python docs/tables.py

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python -m problems.benchmark $(ARGS)

# Every "name>=version" in the project's requirements, at exactly that version.
# Later releases of pyparsing warn of what old Matplotlib does.
.venv-oldest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^\[tool/p' $< | grep -oE '[a-z-]+>=[0-9.]+' | sed 's/>=/==/' > .venv-oldest/pins
	.venv-oldest/bin/python -m pip install --quiet --requirement .venv-oldest/pins --editable . "pyparsing<3.3"
	touch $@

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@

clean:
	rm -rf .venv-* build docs/generated docs/reference/manifolds results *.egg-info
