# SPDX-License-Identifier: MIT
#
# `make pktgen` builds the load generator: one file, to be copied to the machine that sends.

PKTGEN_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(filter-out %.bpf.c,$(wildcard tools/pktgen/*.c)))

.PHONY: pktgen
pktgen test-tools: $(BUILD)/nixdp-pktgen

$(PKTGEN_OBJECTS): $(BUILD)/tools/pktgen/filters.skel.h
$(PKTGEN_OBJECTS): private ALL_CPPFLAGS += -isystem $(BUILD)/tools/pktgen

$(BUILD)/nixdp-pktgen: $(PKTGEN_OBJECTS) $(BUILD)/libnixdp.a
	$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) -o $@ $^ $(ALL_LDLIBS)
