# SPDX-License-Identifier: MIT
#
# Other people's name daemons, for the demo, the tests and the benchmark. Installing one would
# start it on this machine's own network, so each is only unpacked, and tools/daemons/run runs it.

DAEMONS := $(addprefix $(BUILD)/daemons/,avahi-daemon llmnrd samba systemd-resolved)

test-tools bench-tools: $(DAEMONS)

# Later releases have dropped it. It needs only libc.
$(BUILD)/daemons/llmnrd: DAEMON_OPTIONS := --release bookworm
DAEMON_OPTIONS := --with-depends

$(DAEMONS):
	$(RM) -r $@.part
	tools/unpack-package $(DAEMON_OPTIONS) $(@F) $@.part
	mv $@.part $@
