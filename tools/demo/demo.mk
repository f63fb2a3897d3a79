# SPDX-License-Identifier: MIT

DEMO_PASS_PROGRAM := $(BUILD)/tools/demo/pass.bpf.o
DEMO_AVAHI := $(if $(shell command -v apt-get),$(BUILD)/daemons/avahi-daemon)

.PHONY: demo

test-tools: $(DEMO_PASS_PROGRAM)

# The build is a make of its own, because it must find the packages that were just installed.
demo:
	@tools/install-deps demo
	@$(MAKE) --no-print-directory --silent all $(DEMO_PASS_PROGRAM) $(DEMO_AVAHI)
	@tools/demo/demo $(BUILD)/nixdp $(DEMO_PASS_PROGRAM) $(DEMO_AVAHI)
