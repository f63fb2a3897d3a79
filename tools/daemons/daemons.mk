# SPDX-License-Identifier: MIT
#
# Other people's name daemons, for the demo, the tests and the benchmark. Installing one would
# start it on this machine's own network, so each is only unpacked, and tools/daemons/run runs it.

DAEMONS := $(addprefix $(BUILD)/daemons/,avahi-daemon llmnrd samba systemd-resolved)

test-tools bench-tools: $(DAEMONS)

$(DAEMONS):
	$(RM) -r $@.part
	tools/unpack-package --with-depends $(@F) $@.part
	mv $@.part $@
