# Each target makes its own virtual environment, and installs the current source into it.
PYTHON ?= python3

.PHONY: demo test lint docs bench clean

# $(call install,ENVIRONMENT,EXTRAS). A stale build folder would bring back deleted files.
define install
	test -x $(1)/bin/python || $(PYTHON) -m venv $(1)
	rm -rf build
	$(1)/bin/python -m pip install --quiet ".$(2)"
endef

demo:
	$(call install,.venv-demo,)
	test -f out/two_species.toml || .venv-demo/bin/pdeblocks init out/two_species.toml
	.venv-demo/bin/pdeblocks run out/two_species.toml -o out

test:
	$(call install,.venv-test,[test])
	.venv-test/bin/pytest -n auto --maxprocesses 4

lint:
	$(call install,.venv-lint,[lint])
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	cd .venv-lint && bin/mypy --config-file ../pyproject.toml -p pdeblocks
	cd .venv-lint && bin/lint-imports ../pyproject.toml

docs:
	$(call install,.venv-docs,[docs])
	rm -rf docs/generated site
	.venv-docs/bin/sphinx-build --quiet --fail-on-warning docs site

bench:
	$(call install,.venv-bench,[bench])
	.venv-bench/bin/python benchmarks/run.py

clean:
	rm -rf .venv-* build out site docs/generated *.egg-info
