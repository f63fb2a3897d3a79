# SPDX-License-Identifier: MIT
"""Runs the manual's recipes as they are printed."""

import os
import re

from lib.frames import A, IPV4, NAME, address_list, dns_name, ttl
from lib.host import NIXDP, ROOT
from lib.maps import map_ids
from lib.probe import Probe
from lib.wait import wait_for, wait_until_equal

MAPS = (ROOT / "docs/maps.md").read_text()
SECURITY = (ROOT / "docs/security.md").read_text()


def first_block(language, text):
    return re.search(f"```{language}\n(.*?)```", text, re.S)[1]


def shell(host, script):
    environment = {**os.environ, "PATH": f"{NIXDP.parent}:{os.environ['PATH']}"}
    return host.run("sh", "-ec", script, env=environment).stdout


def as_pattern(printed):
    """A line of dots stands for any lines. Ids and pids differ from run to run."""
    text = re.escape(printed).replace(re.escape("...\n"), r"(?:.*\n)*")
    return re.sub(r'(id\\ |pid":\\ )\d+', r"\1\\d+", text)


def test_the_bpftool_commands_print_what_the_manual_shows(lab, server, probe):
    probe.target.add_address("2001:db8::1/64", "192.0.2.1/24")
    lab.spare_link(server, "docker0", "172.17.0.1/16")
    shell(server, first_block("sh", MAPS))
    probe.ask(probe.query(NAME))

    ids = map_ids(server)
    sessions = re.findall(r"```console\n# (.*?)\n(.*?)```", MAPS, re.S)
    assert len(sessions) == 2
    for command, printed in sessions:
        # Other tests' maps have the same names.
        command = re.sub(r"id \d+", f"id {ids['ni_counters']}", command)
        output = shell(server, command.replace("name ni_view", f"id {ids['ni_view']}"))
        assert re.fullmatch(as_pattern(printed), output), output


def test_the_readme_shows_a_real_view(lab):
    host = lab.host("web1")
    host.ip("link add eth0 type veth peer name peer0", "link set eth0 addrgenmode none up",
            *(f"address add {each} dev eth0 nodad" for each in ("fe80::11/64", "2001:db8::11/64")),
            "address add 192.0.2.11/24 dev eth0")
    host.attach("--name", "web1.example.org")
    printed = re.search(r"name ni_view\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    output = shell(host, f"bpftool map dump id {map_ids(host)['ni_view']}")
    assert re.fullmatch(as_pattern(printed), output), output


def test_the_readme_shows_a_real_host(lab):
    host, neighbour = lab.host("hv1", "127.0.1.1 hv1.example.org hv1\n"), lab.host("neighbour")
    uplink = Probe(*reversed(lab.connect(host, neighbour)))
    host.ip("link add virbr0 up type bridge", "link add eth1 type veth peer name veth1",
            f"link add vnet0 up master virbr0 type veth peer name guest netns {neighbour.pid}",
            "address add fe80::7/64 dev virbr0 nodad")
    neighbour.ip("link set guest up", "address add fe80::8/64 dev guest nodad")
    section = (ROOT / "README.md").read_text().partition("## Run it on a host")[2]
    host.path("/etc/nixdp.conf").write_text(first_block("ini", section))
    wait_for(lambda: not neighbour.run("ping", "-c1", "-W1", "fe80::7%guest",
                                       check=False).returncode)
    assert "note" not in host.nixdp("attach", "--all").stderr
    for _ in range(2):
        uplink.ask(uplink.query(NAME))
    neighbour.run("ping", "-c1", "-Nname", "fe80::7%guest")
    sessions = re.findall(r"^# (nixdp .*)\n((?:[^#].*\n|\n)*)", first_block("console", section),
                          re.M)
    assert len(sessions) == 2
    for command, printed in sessions:
        wait_until_equal(lambda: shell(host, command + " || true"), printed)


def test_every_map_is_explained(server, hook):
    server.attach("--mode", hook)
    names = set(map_ids(server))
    assert names and names <= set(re.findall(r"^\| `(\S+)`", MAPS, re.M))


def test_the_security_recipe_restricts_sources_and_hides_interfaces(lab, server, probe, dual_stack):
    lab.spare_link(server, "docker0", "172.17.0.1/16")
    server.attach()
    every_address = probe.query(IPV4, flags=A, src="fe80::10")
    assert address_list("172.17.0.1") in probe.ask(every_address).data

    server.path("/etc/nixdp.conf").write_text(first_block("ini", SECURITY))
    shell(server, first_block("sh", SECURITY))
    assert probe.ask(every_address).data == address_list("192.0.2.1")
    assert probe.ask(probe.query(NAME, src="2001:db8:1::7")).data == ttl() + dns_name("web1")
    with server.counting({"xdp.name.denied": 2}):
        probe.send(probe.query(NAME), probe.query(NAME, src="2001:db8::2"))
