# SPDX-License-Identifier: MIT
#
# The kernels that tests/vm/ boots: those that this release of Debian offers, unpacked and not
# installed.

.PHONY: vm-tools vm-kernels

# Sanitizers are too slow under emulation, so the guests run a plain differential test.
vm-tools: test-tools vm-kernels $(BUILD)/tests/differential/differential

vm-kernels: $(BUILD)/vm/bootable

$(BUILD)/vm/unpacked:
	tests/vm/boot/unpack-kernels amd64 cloud-amd64 $(@D)
	touch $@

$(BUILD)/vm/bootable: $(BUILD)/vm/unpacked tests/vm/boot/make-initramfs tests/vm/boot/init
	tests/vm/boot/make-initramfs /bin/busybox $(@D)/*/
	touch $@
