# SPDX-License-Identifier: MIT
#
# `make lint` runs every linter, each of which has its own target too. `make format` lays out the C.
# Both take a list of files to look at: FILES='a.c b.py'.

LINTERS := lint-format lint-tidy lint-shell lint-flake8 lint-mypy lint-layers

FILES = $(shell find $(wildcard .ci bpf include tests tools user) -type f ! -name '*.pyc')
# Files with the suffix $1, and scripts whose first line names an interpreter that matches $2.
lint_scripts = $(sort $(filter %.$1,$(FILES)) \
	$(shell awk '/^#!.*$2$$/ { print FILENAME } { nextfile }' $(FILES) /dev/null))
LINT_PYTHON = $(call lint_scripts,py,python3)
# Runs the command $1 on the files $2, if there are any.
lint_with = $(if $(strip $2),$1 $2)

.PHONY: lint $(LINTERS) lint-headers format

lint:
	@tools/install-deps lint
	@$(MAKE) --no-print-directory --silent --keep-going --output-sync \
		$(if $(filter -j%,$(MAKEFLAGS)),,--jobs=$$(nproc)) $(LINTERS)

format:
	@$(call lint_with,clang-format -i,$(filter %.c %.h,$(FILES)))

lint-format:
	$(call lint_with,clang-format --dry-run --Werror,$(filter %.c %.h,$(FILES)))

lint-shell:
	$(call lint_with,shellcheck --external-sources,$(call lint_scripts,bash,sh))

lint-flake8:
	$(call lint_with,flake8,$(LINT_PYTHON))

lint-mypy:
	$(call lint_with,mypy --strict --scripts-are-modules --no-error-summary \
		--cache-dir=$(BUILD)/mypy,$(filter-out tests/%.py,$(LINT_PYTHON)))

lint-layers:
	tools/lint/check-layers

# A target for each file, so that they are checked in parallel.
lint-tidy: lint-headers
	+$(call lint_with,$(MAKE),$(addprefix lint-tidy/,$(filter %.c,$(FILES))))

# Any BPF program's skeleton may be included.
lint-headers: $(patsubst %.bpf.c,$(BUILD)/%.skel.h,$(wildcard bpf/*.bpf.c tools/*/*.bpf.c))

# Even when quiet, clang-tidy counts the warnings that it hid in system headers.
LINT_TIDY = clang-tidy --quiet --extra-arg=-fno-caret-diagnostics
# The analyzer takes it that no function of a system header frees memory, and would find a leak in
# each skeleton.
LINT_LIBBPF = --no-system-header-prefix=bpf/libbpf --include=bpf/libbpf.h

lint-tidy/%.bpf.c:
	$(LINT_TIDY) $*.bpf.c -- $(BPF_CFLAGS)

lint-tidy/%.c:
	$(LINT_TIDY) $*.c -- $(ALL_CPPFLAGS) -Itests -isystem $(BUILD)/$(*D) -std=gnu11 $(WARNINGS) \
		$(if $(shell grep -l '\.skel\.h' $*.c),$(LINT_LIBBPF))
