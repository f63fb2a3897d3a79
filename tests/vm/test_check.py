# SPDX-License-Identifier: MIT
"""`attach --check` changes nothing, on a kernel that has VLANs and modules."""

from features import has_xdp_on_vmxnet3, only_if

pytestmark = only_if(has_xdp_on_vmxnet3)

AS_NOBODY = "setpriv --reuid=65534 --regid=65534 --clear-groups"


def check(server, *others, words, prefix=""):
    def snapshot():
        return [server.guest.run("cut -d' ' -f1 /proc/modules; cat /proc/mounts; "
                                 "ls -lR --full-time /run/nixdp /sys/fs/bpf || true").stdout,
                *(node.run("ip netns list-id", "ip -brief link").stdout
                  for node in (server, *others))]

    before = snapshot()
    result = server.run(f"{prefix} nixdp attach --check {words}")
    assert snapshot() == before
    return result


def test_it_finds_another_namespaces_vlan_and_gives_no_id(network, server, cards, bpffs):
    """The card takes tags off, so a VLAN on it decides the mode."""
    tenant = network.node("tenant")
    server.guest.run("modprobe 8021q")
    server.run("ethtool --features eth2 lro off")
    result = check(server, tenant, words="eth2")
    assert "native mode" in result.stdout and "VLAN" not in result.stderr
    result = check(server, tenant, words="eth2", prefix=AS_NOBODY)
    assert "native mode" in result.stdout and "may have a VLAN" in result.stderr

    server.ip("link add link eth2 name vlan10 netns tenant type vlan id 10")
    result = check(server, tenant, words="eth2")
    assert "tc mode" in result.stdout and "VLAN" in result.stdout


def test_it_loads_no_module_for_a_link_that_is_missing(guest, server):
    guest.run("modprobe -r dummy; modprobe --dry-run dummy")
    check(server, words="dummy")
