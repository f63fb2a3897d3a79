#!/bin/sh
# SPDX-License-Identifier: MIT
#
# Usage: unshare --net --uts --mount sh host.sh HOSTNAME RUN_DIRECTORY
#
# Sets up one test host and keeps its namespaces alive until standard input closes. It then ends
# whatever still runs there, so nothing outlives the tests even when they are killed.
#
# shellcheck disable=SC3013 # dash and busybox have -ef
set -eu

for kind in net uts mnt; do
	if [ "/proc/$$/ns/$kind" -ef "/proc/$PPID/ns/$kind" ]; then
		echo "host.sh: needs a $kind namespace of its own" >&2
		exit 1
	fi
done

# The second mount on /run hides the first, which only holds the changes to /etc.
mount -n -t tmpfs tmpfs /run
mkdir /run/upper /run/work
mount -n -t overlay -o lowerdir=/etc,upperdir=/run/upper,workdir=/run/work overlay /etc
mount -n --bind "$2" /run
# If only covered, the machine's bpffs would stay in /proc/mounts, and `ip` would try to use it.
umount -n --lazy /sys 2>/dev/null || true
mount -n -t sysfs sysfs /sys
rm -f /etc/nixdp.conf /etc/hosts
echo "$1" >/proc/sys/kernel/hostname
for setting in accept_dad router_solicitations; do
	echo 0 >"/proc/sys/net/ipv6/conf/default/$setting"
done
ip link set lo up

echo ready
read -r _ || true

for process in /proc/[0-9]*; do
	pid=${process#/proc/}
	if [ "$pid" != $$ ] && [ "$pid" != $PPID ] && [ "$process/ns/net" -ef /proc/$$/ns/net ]; then
		kill -KILL "$pid" 2>/dev/null || true
	fi
done
