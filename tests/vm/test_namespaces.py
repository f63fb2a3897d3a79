# SPDX-License-Identifier: MIT
"""How `attach` reaches a VLAN in a namespace that it can't enter. test_vlans.py has the others."""

import shlex

from features import only_if
from guest import KERNELS

pytestmark = only_if(lambda kernel: kernel == KERNELS[-1])

# What RestrictNamespaces= does to setns().
WITHOUT_SETNS = "/usr/bin/python3 -IS -c " + shlex.quote("""
import ctypes, errno, os, sys
ALLOW, ERRNO = 0x7fff0000, 0x50000
seccomp = ctypes.CDLL("libseccomp.so.2")
seccomp.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(seccomp.seccomp_init(ALLOW))
call = seccomp.seccomp_syscall_resolve_name(b"setns")
assert not (seccomp.seccomp_rule_add(rules, ERRNO | errno.EPERM, call, 0)
            or seccomp.seccomp_load(rules))
os.execvp(sys.argv[1], sys.argv[1:])""")


def test_ids_are_given_only_where_setns_is_refused(network, server, veth):
    network.node("tenant")
    server.ip("link add link eth0 name vlan10 netns tenant type vlan id 10")
    before = server.run("ip netns list-id").stdout
    for prefix, unchanged in ("", True), (WITHOUT_SETNS, False):
        server.run(f"{prefix} nixdp attach eth0 --mode generic")
        assert server.status()["fast_path"] == "paused"
        assert (server.run("ip netns list-id").stdout == before) == unchanged
        server.run("nixdp detach eth0")


def test_a_namespace_with_no_name_or_process_is_reached_by_its_id(guest, server, veth):
    guest.run("touch /tmp/held; unshare --net=/tmp/held true")
    try:
        server.ip("link add link eth0 name vlan10 type vlan id 10",
                  "link set vlan10 netns /tmp/held")
        server.attach("--mode generic")
        assert server.status()["fast_path"] == "paused"
    finally:
        guest.run("umount /tmp/held; rm /tmp/held")
