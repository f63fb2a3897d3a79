# SPDX-License-Identifier: MIT
#
# What tests/vm/ boots and runs, unpacked and not installed: the kernels that this release of
# Debian offers, the one of Debian 11's last point release, and a container runtime.
#
#   make image-memory    measures the memory of the DaemonSet's pod in a guest

.PHONY: vm-tools vm-kernels image-memory

# Sanitizers are too slow under emulation, so the guests run a plain differential test.
vm-tools: test-tools vm-kernels $(BUILD)/tests/differential/differential $(BUILD)/containerd

vm-kernels: $(BUILD)/vm/bootable

image-memory: test-packages
	@$(MAKE) --no-print-directory vm-kernels $(BUILD)/containerd $(BUILD)/nixdp-image.tar
	BUILD=$(BUILD) tests/vm/memory.py

$(BUILD)/vm/unpacked:
	tests/vm/boot/unpack-kernels amd64 cloud-amd64 $(@D)
	touch $@

$(BUILD)/vm/5.10/vmlinuz: $(BUILD)/vm/unpacked
	tests/vm/boot/unpack-kernel $(<D) --release bullseye linux-image-5.10.0-32-cloud-amd64

$(BUILD)/vm/bootable: $(BUILD)/vm/unpacked $(BUILD)/vm/5.10/vmlinuz tests/vm/boot/make-initramfs \
		tests/vm/boot/init
	tests/vm/boot/make-initramfs /bin/busybox $(@D)/*/
	touch $@

$(BUILD)/containerd:
	$(RM) -r $@.part
	tools/unpack-package containerd runc $@.part
	mv $@.part $@
