BIN := .venv/bin

.PHONY: setup demo lint test test-slow notebooks docs bench calibrate fuzz

setup:
	@python3 scripts/make_venv.py

demo: setup
	$(BIN)/fishstate assess halibut --out results/halibut

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/python scripts/check_wheel.py
	$(BIN)/pytest -q -n 2 --dist loadgroup -rs

# Long statistical runs, the studies at several seeds, and the notebooks.
test-slow: setup
	$(BIN)/pytest -q -n 2 -m slow

notebooks: setup
	$(BIN)/jupyter-execute --inplace notebooks/*.ipynb
	$(BIN)/python scripts/manual_pictures.py

# The manual as a site in build/manual. A link that leads nowhere is an error.
docs: setup
	$(BIN)/python -m pip install --quiet sphinx==9.1.1 myst-parser==5.2.1 furo==2025.12.19
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/manual

bench: setup
	bash scripts/install_peers.sh
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.solvers
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.evaluation speed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.ages

fuzz: setup
	$(BIN)/python -m pip install --quiet atheris==3.1.0
	$(BIN)/python -m scripts.fuzz

calibrate: setup
	$(BIN)/python -m benchmarks.calibration --stocks 90 --kinds usual depleted "creeping catchability"
	$(BIN)/python -m benchmarks.regimes
	$(BIN)/python -m benchmarks.decisions
	$(BIN)/python -m benchmarks.evaluation shortcut
	$(BIN)/python -m benchmarks.information seeds
	$(BIN)/python -m benchmarks.information refits
