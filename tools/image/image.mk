# SPDX-License-Identifier: MIT
#
#   make image          $(BUILD)/nixdp-image.tar, an OCI archive of localhost/nixdp:$(VERSION)
#   make image-arm64    the same by a cross build, in $(BUILD)/ports/arm64

IMAGE := $(BUILD)/nixdp-image.tar

.PHONY: image image-arm64

image:
	@tools/install-deps image
	@$(MAKE) --no-print-directory $(IMAGE)

image-arm64: static-arm64
	@tools/install-deps image
	tools/image/build-image $(VERSION) $(BUILD)/ports/arm64

vm-tools: $(IMAGE)

$(IMAGE): $(BUILD)/nixdp-static $(BUILD)/nixdp-static.licenses tools/image/Containerfile \
		tools/image/build-image
	tools/image/build-image $(VERSION) $(@D)
