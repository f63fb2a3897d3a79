# SPDX-License-Identifier: MIT
"""The program passes each kernel's verifier, attaches and answers."""

import json
import re

from lib.demo import assert_shows_every_step
from network import CLIENT, NAME, SERVER, SERVER_GLOBAL, SERVER_IPV4, assert_answers

# What `ip link` calls each mode.
XDP_MODES = {"native": 1, "generic": 2, "tc": None}


def verified_instructions(server):
    status = server.status()
    # The descriptors that served `status` may close meanwhile, and then cat fails for those.
    listing = server.run(f"cat /proc/{status['supervisor_pid']}/fdinfo/*", check=False).stdout
    (count,) = {count for descriptor in listing.split("pos:")
                if f"prog_id:\t{status['program_id']}\n" in descriptor
                for count in re.findall(r"verified_insns:\t(\d+)", descriptor)}
    return int(count)


def test_the_guest_runs_the_kernel_asked_for(guest, kernel):
    assert guest.run("uname -r").stdout.startswith(f"{kernel}.")


def test_attach_answer_detach(server, client, veth, fast_mode):
    assert f"answering in {fast_mode} mode" in server.attach(f"--mode {fast_mode}").stdout
    assert server.link().get("xdp", {}).get("mode") == XDP_MODES[fast_mode]
    assert_answers(server, client, "xdp")
    with server.answering({"control": 1}):
        assert client.ask("ipv6-global", options="-N subject-name=web1") == SERVER_GLOBAL
    client.echo()

    server.run("nixdp detach eth0")
    server.assert_nothing_attached()
    assert client.is_ignored("name")


def test_the_verifier_does_not_walk_every_way_through_a_search(server, veth, fast_mode):
    """Each link waits for it. One careless mask makes it 90,000 on Linux 6.12."""
    server.attach(f"--mode {fast_mode} --icmp4")
    assert 0 < verified_instructions(server) < 30_000


def test_the_program_for_a_kernel_without_btf_passes_the_verifier(server, client, veth, fast_mode):
    server.attach(f"--mode {fast_mode} --icmp4")
    usual = verified_instructions(server)
    server.run("nixdp detach eth0")
    server.run("unshare --mount sh -ec 'mount -t tmpfs tmpfs /sys/kernel/btf; "
               f"nixdp attach eth0 --name {NAME} --mode {fast_mode} --icmp4'")
    assert verified_instructions(server) > usual * 1.1
    assert_answers(server, client, "xdp")


def test_control_plane_alone(server, client, veth):
    server.attach("--mode none --multicast-delay 0")
    assert "xdp" not in server.link()
    assert_answers(server, client, "control")
    assert client.ask("name", "ff02::1%eth0") == NAME


def test_jumbo_frames_in_native_mode(server, client, veth):
    for node in server, client:
        node.ip("link set eth0 mtu 9000")
    server.attach("--mode native")
    assert_answers(server, client, "xdp")
    client.echo(f"-s 8900 -M do {SERVER}%eth0")


def test_icmp4(server, client, veth, fast_mode):
    server.attach(f"--mode {fast_mode} --icmp4")
    client.echo(SERVER_IPV4)
    assert NAME in client.run(f"nixdp query {SERVER_IPV4}").stdout
    assert server.counters().keys() == {"xdp.domain.answered"}
    assert_answers(server, client, "xdp")


def test_monitor_sees_what_xdp_answers(server, client, veth, fast_mode):
    def reported():
        assert client.ask("name") == NAME
        return server.run("head -n 1 /tmp/monitor").stdout.endswith("\n")

    server.attach(f"--mode {fast_mode}")
    server.guest.write("/tmp/monitor", "")
    server.run("nixdp monitor eth0 --json >/tmp/monitor &")
    server.wait_until(reported, True)
    event = json.loads(server.run("head -n 1 /tmp/monitor").stdout)
    assert {CLIENT, "xdp", "name", "answered"} <= {str(value) for value in event.values()}
    assert_answers(server, client, "xdp")


def test_differential(guest):
    """A shorter run than on the host, for what this kernel's JIT and helpers make of the code."""
    result = guest.run("NIXDP_DIFFERENTIAL_FRAMES=20000 build/tests/differential/differential 2>&1")
    assert "[  PASSED  ]" in result.stdout and "SKIPPED" not in result.stdout


def test_the_demo_shows_every_step(guest):
    demo = guest.run("tools/demo/demo /build/nixdp /build/tools/demo/pass.bpf.o "
                     "/build/daemons/avahi-daemon")
    assert_shows_every_step(demo.stdout)
