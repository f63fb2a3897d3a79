# SPDX-License-Identifier: MIT
#
# This file builds the program. The other targets live beside what they run, in tests/*.mk and
# tools/*/*.mk. Everything built goes under $(BUILD).

VERSION := 0.3.0
BUILD ?= build

CLANG ?= clang
BPFTOOL ?= $(or $(shell PATH="$$PATH:/usr/sbin:/sbin" command -v bpftool),bpftool)
PKG_CONFIG ?= pkg-config
CFLAGS ?= -O2 -g

LIBRARIES := libbpf libxdp libmnl libevent_core libmd libidn2 libcap jansson libseccomp
# CI passes WERROR=-Werror. A newer compiler's warnings should not break a user's build.
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes -Wvla \
	$(WERROR)
FORTIFY ?= $(if $(findstring _FORTIFY_SOURCE,$(CPPFLAGS) $(CFLAGS)),,-D_FORTIFY_SOURCE=2)

# libevent's headers set _FILE_OFFSET_BITS. On a 32-bit machine, the files that include them would
# disagree with the others about struct stat.
ALL_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DNIXDP_VERSION='"$(VERSION)"' $(FORTIFY) \
	-Iinclude -Iuser -isystem $(BUILD)/bpf \
	$(shell $(PKG_CONFIG) --cflags $(LIBRARIES) 2>/dev/null) $(CPPFLAGS)
ALL_CFLAGS = -std=gnu11 $(WARNINGS) -fPIE -fstack-protector-strong -fstack-clash-protection \
	$(CFLAGS)
ALL_LDFLAGS = -pie -Wl,-z,relro,-z,now,-z,noexecstack,--as-needed $(LDFLAGS)
ALL_LDLIBS = $(shell $(PKG_CONFIG) --libs $(LIBRARIES) 2>/dev/null) -lresolv -lunistring $(LDLIBS)

# The BPF program is for the machine that CC compiles for: it takes that byte order, and CC's own
# headers. -mcpu=v3 has the atomic compare-and-swap that the limiter needs.
ASK_CC = LC_ALL=C $(CC) $(CPPFLAGS) $(CFLAGS) -E -xc /dev/null
BPF_TARGET = $(if $(shell $(ASK_CC) -dM | grep '__BYTE_ORDER__ __ORDER_BIG'),bpfeb,bpfel)
BPF_INCLUDES = $(addprefix -idirafter ,$(shell $(ASK_CC) -v 2>&1 | \
	sed -n '/^.include </,/^End/s/^ //p')) $(shell $(PKG_CONFIG) --cflags libbpf 2>/dev/null)
BPF_CFLAGS = -target $(BPF_TARGET) -mcpu=v3 -std=gnu11 -O2 -g -Wall -Wextra -Wshadow $(WERROR) \
	-Iinclude -fdebug-prefix-map=$(CURDIR)=. -nostdlibinc $(BPF_INCLUDES)

SOURCES := $(wildcard user/*/*.c)
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
SKELETON := $(patsubst bpf/%.bpf.c,$(BUILD)/bpf/%.skel.h,$(wildcard bpf/*.bpf.c))

.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all clean toolchain

all: $(BUILD)/nixdp

$(BUILD)/nixdp: $(BUILD)/user/main.o $(BUILD)/libnixdp.a
	$(CC) $(ALL_CFLAGS) $(ALL_LDFLAGS) -o $@ $^ $(ALL_LDLIBS)

# All but main(), so that tests and benchmarks link the very code that ships.
$(BUILD)/libnixdp.a: $(OBJECTS)
	$(RM) $@
	$(AR) rcs $@ $^

$(BUILD)/%.o: %.c Makefile | $(SKELETON) toolchain
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MD -MP -c -o $@ $<

$(BUILD)/%.bpf.o: %.bpf.c Makefile | toolchain
	@mkdir -p $(@D)
	$(CLANG) $(BPF_CFLAGS) -MD -MP -c -o $@ $<

# Linking through bpftool keeps the BTF and drops the DWARF.
$(BUILD)/%.skel.h: $(BUILD)/%.bpf.o
	$(BPFTOOL) gen object $(@:.skel.h=.linked.o) $< || { \
		echo "bpftool can't link $< ($(BPF_TARGET)). For a byte order other than this" \
			"machine's, that takes a newer one than 7.5: name it in BPFTOOL." >&2; exit 1; }
	$(BPFTOOL) gen skeleton $(@:.skel.h=.linked.o) name $(notdir $*) > $@

toolchain:
	@command -v $(firstword $(CC)) >/dev/null && command -v $(CLANG) >/dev/null && \
	command -v $(BPFTOOL) >/dev/null && $(PKG_CONFIG) --print-errors --exists $(LIBRARIES) || { \
		echo "The build needs $(firstword $(CC)), clang, bpftool, pkg-config and:" \
			"$(LIBRARIES) libunistring." >&2; \
		echo "On Debian, run tools/install-deps build as root. For other distributions, see" \
			"docs/installing.md." >&2; exit 1; }

clean:
	$(RM) -r $(BUILD)

include $(wildcard tests/*.mk tools/*/*.mk)
-include $(shell find $(BUILD)/bpf $(BUILD)/user $(BUILD)/tests $(BUILD)/tools -name '*.d' -type f 2>/dev/null)
