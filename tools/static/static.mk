# SPDX-License-Identifier: MIT
#
#   make static          $(BUILD)/nixdp-static, and its licences in $(BUILD)/nixdp-static.licenses
#   make static-arm64    the same by a cross build, in $(BUILD)/ports/arm64

STATIC := $(BUILD)/nixdp-static
STATIC_DIR := $(BUILD)/static

# libevent and glob() refer to these, for jobs that nixdp never gives them. Each would bring in
# glibc's loader of NSS modules. glibc warns of any other such function, which fails the link.
STATIC_UNUSED := getaddrinfo freeaddrinfo getprotobynumber getservbyname __getpwnam_r __getpwuid_r
STATIC_LDFLAGS = -static-pie $(filter-out -pie,$(ALL_LDFLAGS)) -L$(STATIC_DIR) -s \
	-Wl,--gc-sections,--fatal-warnings,-Map=$(STATIC_DIR)/map \
	$(STATIC_UNUSED:%=-Wl,--defsym=%=abort)

.PHONY: static static-files static-arm64

static:
	@tools/install-deps static
	@$(MAKE) --no-print-directory static-files

static-arm64:
	@tools/install-deps cross
	@$(MAKE) --no-print-directory port-static-arm64

static-files test-tools: $(STATIC) $(STATIC).licenses

$(STATIC): $(BUILD)/user/main.o $(BUILD)/tools/static/passwd.o $(BUILD)/libnixdp.a \
		$(STATIC_DIR)/libmnl.a tools/static/static.mk
	$(CC) $(ALL_CFLAGS) $(STATIC_LDFLAGS) -o $@ $(filter %.o %/libnixdp.a,$^) \
		$(shell $(PKG_CONFIG) --static --libs $(LIBRARIES)) $(ALL_LDLIBS)

$(STATIC).licenses: $(STATIC) tools/static/list-licenses tools/static/libraries LICENSE
	tools/static/list-licenses $(STATIC_DIR)/map $(STATIC_DIR)/libmnl \
		$(shell $(CC) -print-sysroot) / >$@

# Debian 12 has this library only as a shared one. A cross build sets DEBIAN_ARCH.
$(STATIC_DIR)/libmnl.a:
	$(RM) -r $(basename $@) && mkdir -p $(@D)
	cp "$$($(CC) -print-file-name=$(@F))" $@ 2>/dev/null || { \
		tools/unpack-package --release trixie $(DEBIAN_ARCH:%=--arch %) libmnl-dev \
			$(basename $@) && cp $(basename $@)/usr/lib/*/$(@F) $@; }
