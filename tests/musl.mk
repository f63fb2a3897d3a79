# SPDX-License-Identifier: MIT
#
# nixdp built against musl, with warnings as errors, for tests/wire/test_builds.py. Debian has no
# other library for musl, so it is linked with the archives for glibc, and tests/musl/glibc.c.

MUSL := $(BUILD)/musl
MUSL_CC := musl-gcc
MUSL_MULTIARCH = $(shell $(CC) -print-multiarch)
# All of /usr/include would supply what musl lacks.
MUSL_HEADERS := asm asm-generic linux bpf event2 idn2.h jansson.h jansson_config.h libmnl md5.h \
	seccomp.h seccomp-syscalls.h sys/capability.h unictype.h uninorm.h unistr.h unistring \
	unitypes.h uniwidth.h xdp
MUSL_OBJECTS := $(patsubst %.c,$(MUSL)/%.o,user/main.c $(SOURCES) tests/musl/glibc.c)
# glibc's names for what musl has under another. The first kind takes one more argument, at the end.
MUSL_ALIASES := $(foreach name,memcpy memmove realpath strcat strcpy strncpy,__$(name)_chk=$(name)) \
	$(foreach name,fscanf sscanf strtol strtoll strtoul strtoull,__isoc23_$(name)=$(name)) \
	$(foreach name,fcntl fopen getrlimit lseek mmap open readdir setrlimit stat statfs,$(name)64=$(name))

test-tools: $(BUILD)/nixdp-musl

# The static file's build brings the archives that the system lacks.
$(BUILD)/nixdp-musl: $(MUSL_OBJECTS) | $(BUILD)/nixdp-static
	$(MUSL_CC) -static -o $@ $^ -L/usr/lib/$(MUSL_MULTIARCH:-gnu=-musl) $(STATIC_LDLIBS) \
		-L/usr/lib/$(MUSL_MULTIARCH) $(MUSL_ALIASES:%=-Wl,--defsym=%)

$(MUSL_OBJECTS): $(MUSL)/%.o: %.c Makefile | $(SKELETON) $(MUSL)/include
	@mkdir -p $(@D)
	$(MUSL_CC) $(ALL_CPPFLAGS) -idirafter $(MUSL)/include -std=gnu11 $(WARNINGS) -Werror \
		-MD -MP -c -o $@ $<

$(MUSL)/include: tests/musl.mk
	$(RM) -r $@ && mkdir -p $@/sys
	for name in $(MUSL_HEADERS); do for directory in /usr/include /usr/include/$(MUSL_MULTIARCH); do \
		[ ! -e $$directory/$$name ] || ln -sfT $$directory/$$name $@/$$name; done; done

-include $(wildcard $(MUSL_OBJECTS:.o=.d))
