# SPDX-License-Identifier: MIT
#
#   make test-distro SUITE=trixie      the demo, the tests and the package, on that Debian release

DISTRO_ROOT = $(BUILD)/distro/$(SUITE)

.PHONY: test-distro

test-distro:
	@$(if $(SUITE),,$(error name a Debian release, as in: make test-distro SUITE=trixie))
	@tools/install-deps distro
	tools/distro/make-root '$(SUITE)' $(BUILD)/distro $(MIRROR)
	tools/distro/enter $(DISTRO_ROOT) sh -ec 'make demo; make deb; make test'
