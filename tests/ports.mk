# SPDX-License-Identifier: MIT
#
#   make test-ports      cross-builds for each of PORTS, and tests it on Debian's kernels in QEMU

PORTS := arm64 armhf
PORT_TRIPLET_arm64 := aarch64-linux-gnu
PORT_TRIPLET_armhf := arm-linux-gnueabihf
PORT_FLAVOUR_arm64 := cloud-arm64
PORT_FLAVOUR_armhf := armmp

PORT_SYSTEM = $(abspath $(BUILD)/ports/$*/system)
PORT_PKG_CONFIG = env PKG_CONFIG_SYSROOT_DIR=$(PORT_SYSTEM) \
	PKG_CONFIG_LIBDIR=$(PORT_SYSTEM)/usr/lib/$(PORT_TRIPLET_$*)/pkgconfig $(PKG_CONFIG)
PORT_VARIABLES = BUILD=$(BUILD)/ports/$* CC='$(PORT_TRIPLET_$*)-gcc --sysroot=$(PORT_SYSTEM)' \
	AR=$(PORT_TRIPLET_$*)-ar PKG_CONFIG='$(PORT_PKG_CONFIG)' DEBIAN_ARCH=$*

.PHONY: test-ports ports-tools $(PORTS:%=port-%) port-static-arm64

test-ports:
	@tools/install-deps ports
	+@$(RUN_TESTS) ports

ports-tools: all $(PORTS:%=port-%)

$(PORTS:%=port-%): port-%: $(BUILD)/ports/%/system $(BUILD)/ports/%/vm/bootable
	$(MAKE) --no-print-directory $(PORT_VARIABLES) WERROR=-Werror \
		all $(BUILD)/ports/$*/tests/differential/differential $(if $(filter arm64,$*),static-files)

port-static-arm64: port-static-%: $(BUILD)/ports/%/system
	$(MAKE) --no-print-directory $(PORT_VARIABLES) static-files

$(BUILD)/ports/%/system: tests/ports/make-system
	tests/ports/make-system $* $@.part
	$(RM) -r $@ && mv $@.part $@ && touch $@

$(BUILD)/ports/%/vm/unpacked:
	tests/vm/boot/unpack-kernels $* $(PORT_FLAVOUR_$*) $(@D)
	touch $@

$(BUILD)/ports/%/vm/bootable: $(BUILD)/ports/%/vm/unpacked $(BUILD)/ports/%/system \
		tests/vm/boot/make-initramfs tests/vm/boot/init
	tests/vm/boot/make-initramfs $(PORT_SYSTEM)/bin/busybox $(@D)/*/
	touch $@
