# SPDX-License-Identifier: MIT
"""The image, under containerd, with the settings of the DaemonSet."""

import json
import re

import pytest

from guest import BUILD, KERNELS, Guest
from image import read_image
from lib.manifest import container_of, read_manifest
from network import NAME, SERVER, SERVER_GLOBAL, assert_answers, start_link
from pod import Pod, start_containerd

pytestmark = pytest.mark.xdist_group("container")

CAPABILITIES = {"NET_ADMIN": 12, "NET_RAW": 13, "PERFMON": 38, "BPF": 39}
KILLED = 128 + 9


@pytest.fixture(scope="module")
def guest():
    with Guest(KERNELS[-1], nics=["virtio-net-pci", "virtio-net-pci", "vmxnet3"]) as running:
        start_containerd(running)
        yield running


@pytest.fixture
def pod(server):
    with Pod(server) as made:
        yield made


@pytest.fixture
def nics(guest, server, client):
    """server eth0 (virtio-net) ---- QEMU's hub ---- eth0 (virtio-net) client
           eth2 (vmxnet3) ---------'
    """
    guest.run("""
        modprobe virtio_net
        modprobe vmxnet3
        ip link set eth0 netns server
        ip link set eth2 netns server
        ip link set eth1 netns client name eth0""")
    start_link(server, client)
    yield
    guest.run("rmmod virtio_net vmxnet3")


def carrier_changes(server, interface):
    (link,) = json.loads(server.run(f"ip -json -stats -stats link show {interface}").stdout)
    return link["stats64"]["tx"]["carrier_changes"]


def process_status(guest, pid):
    return dict(re.findall(r"(\w+):\t(.*)", guest.run(f"cat /proc/{pid}/status").stdout))


def modes(server):
    return {link["interface"]: link["mode"]
            for link in json.loads(server.run("nixdp status --json").stdout)}


def programs(guest):
    return [each for each in json.loads(guest.run("bpftool --json prog").stdout)
            if each.get("name") == "nixdp"]


def test_the_image_has_the_static_file_and_its_licences():
    image = read_image()
    assert image.files == {
        "usr/bin/nixdp": (0o755, (BUILD / "nixdp-static").read_bytes()),
        "usr/share/doc/nixdp/licenses": (0o644, (BUILD / "nixdp-static.licenses").read_bytes())}
    assert image.architecture == "amd64"
    assert image.name == container_of(read_manifest())["image"]


def test_it_has_four_capabilities_and_the_default_seccomp_profile(guest, pod, veth):
    pod.run()
    supervisor = process_status(guest, pod.pid)
    assert supervisor["NSpid"].split()[-1] == "1"
    assert int(supervisor["CapBnd"], 16) == sum(1 << bit for bit in CAPABILITIES.values())
    assert (supervisor["NoNewPrivs"], supervisor["Seccomp_filters"]) == ("1", "1")
    worker = process_status(guest, guest.run(f"pgrep --parent {pod.pid}").stdout.strip())
    assert (int(worker["CapPrm"], 16), worker["Seccomp_filters"]) == (0, "2")
    assert "Read-only" in guest.run(f"touch /proc/{pod.pid}/root/file", check=False).stderr

    # Making a user namespace takes no capability, so only the profile can forbid it.
    guest.run("cp /bin/busybox /run/nixdp; busybox unshare --user true")
    refused = pod.exec("/run/nixdp/busybox", "unshare", "--user", "nixdp", "--version", check=False)
    guest.run("rm /run/nixdp/busybox")
    assert "Operation not permitted" in refused.stderr


def test_it_answers_in_the_kernel_and_leaves_nothing_when_stopped(guest, server, client, nics, pod):
    """vmxnet3 would reset for native XDP, and nobody chose this moment."""
    server.bring_up("eth2", "fe80::3")
    server.wait_for_carrier("eth2")
    changes = carrier_changes(server, "eth2")
    pod.run()
    assert modes(server) == {"eth0": "native", "eth2": "tc"}
    assert not re.search("warning|error", pod.log())
    assert_answers(server, client, "xdp")
    with server.answering({"control": 1}):
        assert client.ask("ipv6-global", options="-N subject-name=web1") == SERVER_GLOBAL
    (stats,) = json.loads(pod.exec("nixdp", "stats", "--total", "--json").stdout)
    assert stats["xdp"]["name"]["answered"] == 1

    assert pod.stop("TERM") == 0
    server.assert_nothing_attached()
    server.wait_until(lambda: programs(guest), [])
    assert client.is_ignored("name")
    assert carrier_changes(server, "eth2") == changes


def test_a_new_container_takes_over_from_a_killed_one(guest, server, client, network, nics, pod):
    network.connect(server, client, "eth1")
    start_link(server, client, "eth1")
    pod.run()
    before = modes(server)
    assert (before["eth0"], before["eth1"]) == ("native", "tc")

    assert pod.stop("KILL") == KILLED
    assert "xdp" in server.link()
    for interface in "eth0", "eth1":
        server.wait_until(lambda: client.is_ignored("name", f"{SERVER}%{interface}"), True)

    pod.run()
    assert modes(server) == before
    for interface in "eth0", "eth1":
        assert_answers(server, client, "xdp", interface)
    assert "oom_kill 0" in pod.read_cgroup("memory.events")
    assert pod.stop("TERM") == 0
    server.wait_until(lambda: programs(guest), [])


def test_the_node_can_remove_what_a_killed_container_left(guest, server, nics, pod):
    pod.run()
    assert pod.stop("KILL") == KILLED
    server.run("nixdp-static detach --all")
    server.assert_nothing_attached()
    server.wait_until(lambda: programs(guest), [])


def test_the_nodes_own_nixdp_prevails(server, client, veth, pod):
    server.run("nixdp attach --all --name before")
    pod.start()
    assert pod.wait() == 1 and "its nixdp runs in another PID namespace" in pod.log()
    assert client.ask("name") == "before"

    server.run("nixdp detach --all")
    pod.run()
    assert client.ask("name") == NAME
    server.run("nixdp attach --all --name after")
    assert client.ask("name") == "after"
    pod.stop("TERM")
    assert client.ask("name") == "after"


def test_it_keeps_off_the_links_of_pods_and_tells_each_link_only_its_own(server, client, network,
                                                                         veth, pod):
    plugins = ["veth1a2b3c4d", "cali1a2b3c4d5e6", "lxc1a2b3c4d5e6f", "eni1a2b3c4d5e6", "azv1a2b3c4",
               "cni0", "flannel.1", "cilium_host", "vxlan.calico", "kube-ipvs0", "ens1f0v3"]
    own = ["eno1", "ens5", "enp1s0f0np0", "enx020000000001", "bond0.100", "em1"]
    server.ip(*(f"link add {name} up type bridge" for name in plugins + own))
    server.bring_up("eno1", "2001:db8:1::1")
    pod.run()
    assert modes(server).keys() == {"eth0", *own}
    assert client.ask("ipv6-global", options="-N ipv6-all") == SERVER_GLOBAL
    assert "clsact" not in server.run(*(f"tc qdisc show dev {name}" for name in plugins)).stdout


def test_a_reload_reads_the_changed_config_map(server, client, veth, pod):
    pod.run()
    pod.objects["ConfigMap"]["data"]["nixdp.conf"] += "qtypes = name\n"
    pod.project_config_map()
    assert client.ask("ipv6-global") == SERVER_GLOBAL
    pod.exec("nixdp", "reload")
    assert client.ask("ipv6-global") == "refused"
    assert client.ask("name") == NAME


def test_a_bad_config_map_ends_the_container_and_says_why(server, veth, pod):
    pod.objects["ConfigMap"]["data"]["nixdp.conf"] = "other-links = hidden\n"
    pod.start()
    assert pod.wait() == 1
    assert "/etc/nixdp/nixdp.conf:1: " in pod.log()
    server.assert_nothing_attached()


def test_only_a_hang_fails_the_probe_that_restarts_it(guest, server, client, network, pod):
    def probes():
        return pod.probe("readiness").returncode, pod.probe("liveness").returncode

    pod.start()
    pod.wait_for_log("waiting")
    assert probes() == (1, 0)
    network.connect(server, client)
    server.wait_until(lambda: modes(server), {"eth0": "tc"})
    assert probes() == (1, 0)
    start_link(server, client)
    server.wait_until(probes, (0, 0))
    guest.run(f"pkill -STOP --parent {pod.pid}")
    assert probes() == (1, 1)
    assert pod.stop("TERM") == 0
    server.assert_nothing_attached()


@pytest.mark.parametrize("name", ["10.0.0.5", ".".join(["n" * 63] * 3 + ["n" * 61])],
                         ids=["an address", "the longest"])
def test_it_answers_with_the_name_of_the_node(server, client, veth, name):
    with Pod(server, name) as pod:
        pod.run()
        assert client.ask("name") == name
