# SPDX-License-Identifier: MIT
#
#   make test                          everything
#   make test-LANE [ONLY=NAME]         one lane, or one file in it: tests/LANE/{test,fuzz}_NAME.*
#   make fuzz [ONLY=NAME]              each fuzzer for FUZZ_SECONDS

TEST_LANES := unit differential fuzz wire vm
FUZZ_SECONDS ?= 300
# tests/run calls make itself, to report what does not build as a failed test and go on.
RUN_TESTS = BUILD=$(BUILD) tests/run $(if $(ONLY),--only $(ONLY))

.PHONY: test $(TEST_LANES:%=test-%) fuzz test-packages test-tools

test: test-packages
	+@$(RUN_TESTS) $(TEST_LANES)

$(TEST_LANES:%=test-%): test-%: test-packages
	+@$(RUN_TESTS) $*

fuzz: test-packages
	+@$(RUN_TESTS) --fuzz-seconds $(FUZZ_SECONDS) fuzz

test-packages:
	@tools/install-deps test

# What the wire and VM tests run. The makefiles in tools/ add their programs.
test-tools: all $(BUILD)/promtool

# The releases whose live attachments and files this build must take over, oldest first. Where the
# history is absent they are not built, and the tests that need them are skipped.
RELEASES := 0.1.0 0.2.0
COMMIT_0.1.0 := c80593e
COMMIT_0.2.0 := 63cf0fc
RELEASES_IN_HISTORY := $(foreach release,$(RELEASES),$(shell \
	git cat-file -e '$(COMMIT_$(release))^{commit}' 2>/dev/null && echo $(release)))

# Builds the release $1 in the directory $2, with the variables $3.
define build_release
$(RM) -r $2 && mkdir -p $2
git archive $(COMMIT_$1) | tar -x -C $2
+$(MAKE) -C $2 BUILD=build WERROR= $3 >$2/log 2>&1 || { cat $2/log; exit 1; }
endef

# The tests do not depend on a release's speed, and an unoptimised one is built sooner.
test-tools: $(RELEASES_IN_HISTORY:%=$(BUILD)/releases/%/build/nixdp)

$(BUILD)/releases/%/build/nixdp:
	$(call build_release,$*,$(BUILD)/releases/$*,CFLAGS=-O0 FORTIFY=)

# The benchmark compares with the last release, built as users build it. An empty file beside that
# build names its version, so that a later release replaces it.
LAST_RELEASE := $(filter $(lastword $(RELEASES)),$(RELEASES_IN_HISTORY))
bench: $(LAST_RELEASE:%=$(BUILD)/release/version-%)

$(BUILD)/release/version-%: | bench-packages
	$(call build_release,$*,$(@D))
	touch $@

# On Debian 12 it is a part of Prometheus, and installing that would start a server.
$(BUILD)/promtool:
	@mkdir -p $(@D)
	if command -v promtool >/dev/null; then ln -sf "$$(command -v promtool)" $@; else \
		tools/unpack-package prometheus $@.package && mv $@.package/usr/bin/promtool $@ && \
		$(RM) -r $@.package; fi
