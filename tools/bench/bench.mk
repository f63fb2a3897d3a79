# SPDX-License-Identifier: MIT
#
#   make bench                     every row, as root
#   make bench BENCH='load flood'  some rows; see tools/bench/bench.py --help
#   make bench-docs                put the last whole run into docs/performance.md

BENCH_PROBE := $(BUILD)/tools/bench/probe
BENCH_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tools/bench/probe*.c))

.PHONY: bench bench-docs bench-packages bench-tools

bench: bench-packages
	@$(MAKE) --no-print-directory --silent bench-tools
	tools/bench/bench.py --build $(BUILD) $(BENCH)

bench-docs:
	tools/bench/publish.py $(BUILD)/bench/results.json docs/performance.md

bench-packages:
	@tools/install-deps bench

test-tools: bench-tools
bench-tools: $(BUILD)/nixdp $(BENCH_PROBE)

$(BENCH_OBJECTS): $(BUILD)/tools/bench/loop.skel.h $(BUILD)/tools/bench/least.skel.h
$(BENCH_OBJECTS): private ALL_CPPFLAGS += -isystem $(BUILD)/tools/bench

$(BENCH_PROBE): $(BENCH_OBJECTS) $(BUILD)/libnixdp.a
	$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) -o $@ $^ $(ALL_LDLIBS)
