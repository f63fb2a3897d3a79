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

# The last release, whose live attachments this one must take over, and whose speed it must keep.
# The tests also have a stand-in, which is all that they have where the history is absent.
RELEASE := c80593e
ifneq ($(shell git cat-file -e $(RELEASE)^{commit} 2>/dev/null && echo found),)
test-tools bench-tools: $(BUILD)/release/build/nixdp
endif

$(BUILD)/release/build/nixdp:
	mkdir -p $(BUILD)/release
	git archive $(RELEASE) | tar -x -C $(BUILD)/release
	$(MAKE) -C $(BUILD)/release BUILD=build WERROR= CFLAGS=-O0 FORTIFY= >$(BUILD)/release/log 2>&1 \
		|| { cat $(BUILD)/release/log; exit 1; }

# On Debian 12 it is a part of Prometheus, and installing that would start a server.
$(BUILD)/promtool:
	@mkdir -p $(@D)
	if command -v promtool >/dev/null; then ln -sf "$$(command -v promtool)" $@; else \
		tools/unpack-package prometheus $@.package && mv $@.package/usr/bin/promtool $@ && \
		$(RM) -r $@.package; fi
