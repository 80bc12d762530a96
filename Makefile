# `make help` lists the targets.

SHELL := bash
.SHELLFLAGS := -eu -o pipefail -c
.DELETE_ON_ERROR:

CARGO ?= cargo
# `make FEATURES=` builds without the PostgreSQL store.
FEATURES ?= postgres
CARGO_FLAGS := --locked --features '$(FEATURES)'
CFLAGS ?= -O2 -g -std=c99 -Wall -Wextra -Wpedantic

# The outputs have fixed names, wherever Cargo is set to put those of other projects.
export CARGO_TARGET_DIR := $(CURDIR)/target
MODULE := target/release/libjeton.so
COMMAND := target/release/jeton
DROP_IN := target/softhsm
STANDARD_HEADER := target/include/pkcs11.h
NOTICES := target/release/THIRD-PARTY-NOTICES
EXAMPLES := $(patsubst examples/%.c,target/examples/%,$(wildcard examples/*.c))
# The others have accounts or servers of their own.
SERVED_CLIENTS := $(filter-out test_new_account.py test_p11_kit.py test_unattended.py,$(notdir $(wildcard tests/clients/test_*.py)))
ON_RELEASE := JETON_TEST_OUTPUTS='$(CARGO_TARGET_DIR)/release' $(CARGO) test $(CARGO_FLAGS) --test api --
LINTERS := target/linters/bin
TOOLS := target/tools/bin
VALGRIND := valgrind --quiet --error-exitcode=1 --leak-check=full --trace-children=yes \
	--show-leak-kinds=definite --errors-for-leak-kinds=definite --suppressions=examples/valgrind.supp
# Under sudo, which seldom finds cargo, `make install` takes what a plain `make` has built.
BUILD ?= $(if $(SUDO_USER),,all)
BUILD_DROP_IN := $(BUILD:all=softhsm)
DIST ?= target/dist
# The commit of the last release.
RELEASED := b5c30d7f4f3e6398bd94e17aeb35b040dfef277d
STAGE = stage=$$(mktemp -d); trap 'rm -rf "$$stage"' EXIT; \
	packaging/stage $(COMMAND) $(MODULE) $(STANDARD_HEADER) $(NOTICES) "$$stage"

.PHONY: all softhsm help demo test test-postgres test-release soak fuzz test-examples test-clients conformance
.PHONY: install uninstall install-softhsm uninstall-softhsm dist
.PHONY: test-service test-install test-overlay test-released bench lint clean notices

all: $(STANDARD_HEADER) notices ## Build the module and the command in target/release
	$(CARGO) build --release $(CARGO_FLAGS)

# Examples turn on the tests' features in two dependencies, so after `all` the library would be
# built a second time.
softhsm: $(STANDARD_HEADER) notices ## Build all that, and the drop-in for SoftHSM in target/softhsm
	$(CARGO) build --release $(CARGO_FLAGS) --lib --bins --examples
	install -D -m 755 target/release/examples/softhsm2-util $(DROP_IN)/bin/softhsm2-util
	install -D -m 644 target/release/examples/libsofthsm2.so $(DROP_IN)/lib/softhsm/libsofthsm2.so

help: ## List the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | awk -F ':.*## ' '{ printf "%-18s %s\n", $$1, $$2 }'

install: $(BUILD) ## Install under PREFIX (/usr/local); DESTDIR, LIBDIR and P11_KIT_DIR work too
	@$(STAGE); "$$stage/install"

uninstall: ## Remove what `make install` put there
	@packaging/install --uninstall

install-softhsm: $(BUILD_DROP_IN) ## Install the drop-in at SoftHSM's paths under PREFIX
	@packaging/softhsm/install '$(DROP_IN)' $(NOTICES)

uninstall-softhsm: ## Remove what `make install-softhsm` put there
	@packaging/softhsm/install --uninstall

dist: $(BUILD_DROP_IN) ## Build a tarball, a .deb and the drop-in's .deb in target/dist
	@$(STAGE); packaging/tarball "$$stage" '$(DIST)'; packaging/deb "$$stage" '$(DIST)'; \
		packaging/softhsm/deb '$(DROP_IN)' "$$stage" '$(DIST)'

demo: all target/examples/sign ## Sign and verify from C, on a throwaway token
	@target/examples/sign $(MODULE)

test: ## Run the unit tests and the tests of the C API
	$(CARGO) test $(CARGO_FLAGS) --no-fail-fast

test-postgres: ## Install PostgreSQL from Debian and run the tests on servers of their own
	CARGO='$(CARGO)' tests/postgres/run

# Optimisation changes what is left on the stack, and which allocations are made.
test-release: all ## Scan the memory and the stacks of the release build, and starve it
	$(ON_RELEASE) faults::residue faults::stack_wipes faults::limits

fuzz: ## Run each fuzz target, or those in TARGETS, for ten minutes
	fuzz/run $(TARGETS)

soak: all fuzz ## Fuzz, and run the long forms of the fault tests on the release build
	JETON_TEST_SOAK=1 JETON_TEST_TIMEOUT=0 $(ON_RELEASE) --show-output faults::
	JETON_TEST_SOAK=1 tests/clients/run test_opensc.py::test_parallel_jobs_all_sign

test-examples: all $(EXAMPLES) ## Run the C examples under valgrind
	$(VALGRIND) target/examples/sign $(MODULE)
	$(VALGRIND) target/examples/resume_digest $(MODULE) Cargo.lock | sha256sum --check

test-clients: softhsm ## Install real clients from Debian and run them against the module
	tests/clients/run

test-service: softhsm ## Run the tests of the C API and the real clients through jeton serve
	JETON_TEST_SERVICE=1 $(ON_RELEASE) --skip faults::
	JETON_TEST_SERVICE=1 tests/clients/run $(SERVED_CLIENTS)

test-install: softhsm ## Test each way to install, which builds everything three times more
	tests/clients/run command/test_install.py softhsm/test_packages.py
	tests/install/run

test-overlay: all ## Open a token in a lower layer of overlayfs, in a user namespace
	tests/clients/run command/overlay.py

test-released: all ## Build the last release, and have it share a folder and a database with this
	mkdir -p target/released
	git archive $(RELEASED) | tar -x -C target/released
	$(MAKE) -C target/released all
	JETON_RELEASED='$(CARGO_TARGET_DIR)/released/target/release' tests/clients/run command/released.py

conformance: all ## Run the pkcs11-check suite, which takes long
	tests/conformance/run

bench: ## Measure Jeton beside the bare libraries and other modules, and at scale
	CARGO='$(CARGO)' FEATURES='$(FEATURES)' benches/run $(BENCH)

lint: $(LINTERS)/installed $(TOOLS)/installed ## Lint the code, the workflows and the dependencies
	$(CARGO) fmt --check
	rustfmt --check --edition 2024 fuzz/targets/*.rs
	$(CARGO) clippy --locked -- -D warnings
	$(CARGO) check --locked
	$(CARGO) clippy $(CARGO_FLAGS) --all-targets -- -D warnings
	$(if $(FEATURES),$(CARGO) clippy $(CARGO_FLAGS) --test postgres -- -D warnings)
	git grep -lE '^#!/.*[/ ](ba)?sh$$' -- ':!*.md' ':!*.rs' ':!*.py' | xargs shellcheck
	$(LINTERS)/ruff check
	git ls-files '*.py' ':!tests' | xargs -r $(LINTERS)/mypy --strict
	$(TOOLS)/actionlint
	$(TOOLS)/cargo-deny --locked check licenses bans sources

clean: ## Remove all that was built
	$(CARGO) clean

# The public-domain header that ships in the cryptoki-sys crate.
$(STANDARD_HEADER): Cargo.lock
	crate=$$($(CARGO) metadata --locked --format-version 1 --filter-platform host-tuple \
		| grep -o '"manifest_path":"[^"]*/cryptoki-sys[^"/]*/' | cut -d '"' -f 4); \
	install -D -m 644 "$$crate/vendor/pkcs11.h" $@

# Written anew with each build, since FEATURES decides what is linked.
notices:
	@mkdir -p $(dir $(NOTICES))
	CARGO='$(CARGO)' packaging/notices $(CARGO_FLAGS) >$(NOTICES).new
	@mv $(NOTICES).new $(NOTICES)

target/examples/%: examples/%.c examples/common.h include/jeton.h $(STANDARD_HEADER)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) -I include -isystem $(dir $(STANDARD_HEADER)) -o $@ $< $(LDFLAGS) -ldl

$(LINTERS)/installed: .ci/requirements.txt
	python3 -m venv $(dir $(LINTERS))
	$(LINTERS)/pip install --quiet --requirement $<
	touch $@

$(TOOLS)/installed: .ci/install-tools
	CARGO='$(CARGO)' $< $(dir $(TOOLS))
	touch $@
