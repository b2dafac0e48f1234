BIN := .venv/bin

.PHONY: setup demo lint test test-slow

setup:
	@python3 scripts/make_venv.py

demo: setup
	$(BIN)/fishstate assess albacore --out results/albacore

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -q -n 2 -rs

test-slow: setup
	$(BIN)/pytest -q -n 2 -m slow
