# SPDX-License-Identifier: MIT
#
# How the test programs written in C are built. tests/tests.mk runs them.

# The same rules build a second tree, with sanitizers. Its coverage instrumentation guides
# libFuzzer and is idle in the other programs, so one copy of the library serves them all.
SANITIZED := $(BUILD)/sanitized
SANITIZED_CFLAGS := -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined,fuzzer-no-link \
	-fno-sanitize-recover=all

# Any other C file in tests/unit/ is a helper that every test program may call.
TEST_HELPERS := $(patsubst %.c,$(BUILD)/%.o,$(filter-out tests/unit/test_%,$(wildcard tests/unit/*.c)))
TEST_LIBRARIES := $(BUILD)/tests/libhelpers.a $(BUILD)/libnixdp.a
TEST_LINK = $(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) -o $@ $^ $(ALL_LDLIBS) -lcmocka

$(BUILD)/tests/%.o: ALL_CPPFLAGS += -Itests

$(BUILD)/tests/libhelpers.a: $(TEST_HELPERS)
	@mkdir -p $(@D)
	$(RM) $@
	$(AR) rcs $@ $^

$(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c)): %: %.o $(TEST_LIBRARIES)
	$(TEST_LINK)

$(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/fuzz_*.c)): %: %.o $(TEST_LIBRARIES)
	$(TEST_LINK) -fsanitize=fuzzer

$(BUILD)/tests/differential/differential: \
		$(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/differential/*.c)) $(TEST_LIBRARIES)
	$(TEST_LINK)

# One sub-make builds all the sanitized goals, so that parallel jobs don't race for the library.
SANITIZED_GOALS := $(filter $(SANITIZED)/%,$(MAKECMDGOALS))

.PHONY: sanitized $(SANITIZED_GOALS)
$(SANITIZED_GOALS): sanitized
	@:

sanitized:
	@$(MAKE) --no-print-directory BUILD=$(SANITIZED) CC=$(CLANG) CFLAGS='$(SANITIZED_CFLAGS)' \
		FORTIFY= $(SANITIZED_GOALS)
