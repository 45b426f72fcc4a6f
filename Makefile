PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test,excel,cluster,sklearn
BIN := $(VENV)/bin
comma := ,
INSTALL := -m pip install --quiet --no-compile
# Quicker than pip's own byte-compiling: it uses every core, and leaves out the libraries' tests.
BYTECODE := -m compileall -qq -j 0 -x /tests/

.PHONY: example test test-slow test-pandas-plink signatures lint bench fuzz

example: $(VENV)/.has-bits
	$(BIN)/bits screen --bed examples/geno.bed --pheno examples/starch.tsv --lambda p/n \
		--out build/example --print table
	$(BIN)/bits loci --bed examples/geno.bed --pheno examples/starch.tsv --genes examples/genes.gff3 \
		--scan --report --out build/example
	@echo "The causal markers of this simulated trait:"
	@cat examples/causal.tsv
	@echo "The report is build/example.html."

test: $(VENV)/.has-$(subst $(comma),+,$(EXTRAS)) $(VENV)/.has-readers
	$(BIN)/bits compile
	$(BIN)/pytest -n auto --maxprocesses 4 -m 'not slow'

test-slow: $(VENV)/.has-$(subst $(comma),+,$(EXTRAS)) $(VENV)/.has-readers
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow

# What `bits compile` compiles: every signature that the tests meet, starting from an empty cache.
SIGNATURES := bits_cli/workflows/signatures.jsonl
signatures: $(VENV)/.has-$(subst $(comma),+,$(EXTRAS)) $(VENV)/.has-readers
	rm -rf build/kernels
	: >$(SIGNATURES)
	BITS_TEST_RECORD=1 NUMBA_CACHE_DIR=$(CURDIR)/build/kernels $(BIN)/pytest -n auto --maxprocesses 4 \
		--ignore tests/cli/test_compile.py
	LC_ALL=C sort -u -o $(SIGNATURES) $(SIGNATURES)

# pandas-plink holds NumPy below 2, so it gets an environment of its own.
test-pandas-plink:
	$(PYTHON) -m venv $(VENV)-pandas-plink
	$(VENV)-pandas-plink/bin/python $(INSTALL) --editable '.[pandas-plink,test]'
	NUMBA_CACHE_DIR=$(VENV)-pandas-plink/kernels $(VENV)-pandas-plink/bin/pytest tests/verification/test_pandas_plink.py

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

fuzz: $(VENV)/.has-$(subst $(comma),+,$(EXTRAS))
	$(BIN)/python -m tests.fuzz $(or $(FUZZ_SECONDS),600) $(FUZZ_SEED)

bench: $(VENV)/.has-cluster+pgen
	$(BIN)/python -m benchmarks $(SUITES)

$(VENV)/.has-bits: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --editable .
	-$(BIN)/python $(BYTECODE) bits_cli $(VENV)/lib
	@touch $@

# These need a compiler where they have no wheels. There they are left out, and their tests skip.
$(VENV)/.has-readers: $(VENV)/.has-bits
	for extra in pgen vcf; do \
		$(BIN)/python $(INSTALL) --only-binary pgenlib,cyvcf2 --editable ".[$$extra]" || echo "No wheel for $$extra."; \
	done
	@touch $@

$(VENV)/.has-%: $(VENV)/.has-bits
	$(BIN)/python $(INSTALL) --editable '.[$(subst +,$(comma),$*)]'
	-$(BIN)/python $(BYTECODE) $(VENV)/lib
	@touch $@
