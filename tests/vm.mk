# SPDX-License-Identifier: MIT
#
# The kernels that tests/vm/ boots: Debian's, unpacked and not installed.

VM_KERNELS := 6.1 6.12
VM_PACKAGE_6.1 := linux-image-cloud-amd64
VM_PACKAGE_6.12 := linux-image-6.12-cloud-amd64

.PHONY: vm-tools vm-kernels

# Sanitizers are too slow under emulation, so the guests run a plain differential test.
vm-tools: test-tools vm-kernels $(BUILD)/tests/differential/differential

vm-kernels: $(VM_KERNELS:%=$(BUILD)/vm/%/initramfs)

$(BUILD)/vm/%/vmlinuz:
	$(RM) -r $(@D)
	tools/unpack-package --behind $(VM_PACKAGE_$*) $(@D)
	/sbin/depmod --basedir $(@D) $$(ls $(@D)/lib/modules)
	cp $(@D)/boot/vmlinuz-* $@

$(BUILD)/vm/%/initramfs: $(BUILD)/vm/%/vmlinuz tests/vm/boot/make-initramfs tests/vm/boot/init
	tests/vm/boot/make-initramfs $(@D) > $@
