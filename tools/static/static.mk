# SPDX-License-Identifier: MIT
#
#   make static          $(BUILD)/nixdp-static; beside it its licences, and a tar file of all that
#                        `make install` installs. Also nixdp-pktgen-static and its licences
#   make static-arm64    the same by a cross build, in $(BUILD)/ports/arm64

STATIC := $(BUILD)/nixdp-static
STATIC_PKTGEN := $(BUILD)/nixdp-pktgen-static
STATIC_DIR := $(BUILD)/static

# Debian 12 has no archive of libmnl, and Debian 13's of libelf lacks some of its own functions.
STATIC_BORROWED := $(STATIC_DIR)/libmnl $(STATIC_DIR)/libelf
STATIC_RELEASE_mnl := trixie
STATIC_RELEASE_elf := bookworm
STATIC_LDLIBS = -L$(STATIC_DIR) $(shell $(PKG_CONFIG) --static --libs $(LIBRARIES)) $(ALL_LDLIBS)

# libevent and glob() refer to these, for jobs that nixdp never gives them. Each would bring in
# glibc's loader of NSS modules. glibc warns of any other such function, which fails the link.
STATIC_UNUSED := getaddrinfo freeaddrinfo getprotobynumber getservbyname __getpwnam_r __getpwuid_r
STATIC_LDFLAGS = -static-pie $(filter-out -pie,$(ALL_LDFLAGS)) -s \
	-Wl,--gc-sections,--fatal-warnings,-Map=$(STATIC_DIR)/$(@F).map \
	$(STATIC_UNUSED:%=-Wl,--defsym=%=abort)

.PHONY: static static-files static-arm64

static:
	@tools/install-deps static
	@$(MAKE) --no-print-directory static-files

static-arm64:
	@tools/install-deps cross
	@$(MAKE) --no-print-directory port-static-arm64

static-files test-tools: $(STATIC) $(STATIC).licenses $(STATIC).tar.gz \
	$(STATIC_PKTGEN) $(STATIC_PKTGEN).licenses

$(STATIC): $(BUILD)/user/main.o $(BUILD)/tools/static/passwd.o
$(STATIC_PKTGEN): $(PKTGEN_OBJECTS)
$(STATIC) $(STATIC_PKTGEN): $(BUILD)/libnixdp.a tools/static/static.mk | $(STATIC_BORROWED)
	$(CC) $(ALL_CFLAGS) $(STATIC_LDFLAGS) -o $@ $(filter %.o,$^) $(filter %.a,$^) $(STATIC_LDLIBS)

$(BUILD)/%-static.licenses: $(BUILD)/%-static tools/static/list-licenses tools/static/libraries \
		LICENSE
	tools/static/list-licenses $(STATIC_DIR)/$(<F).map $(STATIC_BORROWED) \
		$(shell $(CC) -print-sysroot) / >$@

# It lists no directory, so unpacking it changes the mode of none.
$(STATIC).tar.gz: $(STATIC).licenses $(wildcard tools/packaging/*)
	$(RM) -r $(STATIC_DIR)/root
	$(MAKE) --no-print-directory install PROGRAM=$(STATIC) DESTDIR=$(STATIC_DIR)/root
	install -m 644 $< "$(STATIC_DIR)/root$(DOCDIR)/licenses"
	find $(STATIC_DIR)/root ! -type d -printf '%P\n' | sort | \
		tar -C $(STATIC_DIR)/root --owner=0 --group=0 --files-from=- -czf $@

# Each is an empty directory if the system's archive links. Otherwise it holds the package of the
# other release, whose archive is copied to where the linker looks first. A cross build sets
# DEBIAN_ARCH.
$(STATIC_BORROWED): $(STATIC_DIR)/lib%:
	$(RM) -r $@.part $@.a && mkdir -p $@.part
	echo 'int main(void) { return 0; }' | $(CC) -xc - -static-pie -o $@.test $(LDFLAGS) \
		-Wl,--whole-archive -l$* -Wl,--no-whole-archive \
		$$($(PKG_CONFIG) --static --libs lib$*) 2>/dev/null || { \
		tools/unpack-package --release $(STATIC_RELEASE_$*) $(DEBIAN_ARCH:%=--arch %) \
			lib$*-dev $@.part && cp $@.part/usr/lib/*/lib$*.a $@.a; }
	$(RM) $@.test && mv $@.part $@
