# SPDX-License-Identifier: MIT
"""No unit takes a link down after network-online.target. The card, a vmxnet3, resets for XDP."""

import json

import pytest

from features import has_xdp_on_vmxnet3
from guest import KERNELS, Guest
from lib.packaging import make_with_built_program

CARRIER = "/sys/class/net/eth0/carrier_changes"
NATIVE = "[eth0]\nmode = native\n"
UNITS = {
    "agent.service.d/boot.conf": """
        [Unit]
        Wants=nixdp.service early.service
        After=nixdp.service early.service""",
    # It stands in for the network manager, which would need udev.
    "systemd-networkd-wait-online.service": f"""
        [Unit]
        DefaultDependencies=no
        Before=network-online.target
        [Service]
        Type=oneshot
        RemainAfterExit=yes
        ExecStart=sh -ec 'modprobe vmxnet3; ethtool -K eth0 lro off; ip link set eth0 up'
        ExecStart=cp {CARRIER} /run/configured""",
    "network-online.target.d/wait.conf": """
        [Unit]
        Wants=systemd-networkd-wait-online.service""",
    "nixdp@.service.d/hurry.conf": """
        [Service]
        RestartSec=0""",
    # The earliest user of the network, like a /var on NFS.
    "early.service": f"""
        [Unit]
        DefaultDependencies=no
        Wants=network-online.target
        After=network-online.target
        Before=basic.target
        [Service]
        Type=oneshot
        ExecStart=cp {CARRIER} /run/online""",
}

pytestmark = pytest.mark.xdist_group("boot")


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    """It has booted with nixdp.service enabled, and `mode = native`."""
    stage = tmp_path_factory.mktemp("stage")
    make_with_built_program("install", f"DESTDIR={stage}", "BINDIR=/build", "UNITDIR=/units")
    units = UNITS | {path.name: path.read_text() for path in (stage / "units").iterdir()}
    etc = {f"systemd/system/{name}": text for name, text in units.items()}
    with Guest(max(KERNELS, key=has_xdp_on_vmxnet3), systemd=True, nics=["vmxnet3"],
               etc=etc | {"nixdp.conf": NATIVE}) as guest:
        guest.run(f"nixdp status --json >/run/booted; cp {CARRIER} /run/after")
        yield guest


def count(machine, path=CARRIER):
    return int(machine.run(f"cat {path}").stdout)


def status(machine):
    return json.loads(machine.run("nixdp status eth0 --json", check=False).stdout)[0]


def prepare(machine, configuration):
    """Returns the card's count of carrier changes, with nothing attached."""
    machine.run("systemctl stop 'nixdp*'")
    machine.write("/etc/nixdp.conf", configuration)
    return count(machine)


def test_at_boot_the_reset_comes_between_the_setup_and_the_target(machine):
    booted = json.loads(machine.run("cat /run/booted").stdout)
    journal = machine.run("journalctl --output short-monotonic").stdout
    assert [each["mode"] for each in booted] == ["native"], journal
    configured, online, after = (count(machine, f"/run/{name}")
                                 for name in ("configured", "online", "after"))
    assert configured < online == after
    assert "ordering cycle" not in journal
    assert journal.index("Finished systemd-tmpfiles-setup.s") < journal.index("Starting nixdp")


def test_the_template_has_that_order_too_and_restarts_without_a_reset(machine):
    before = prepare(machine, "")
    machine.run("systemctl stop network-online.target; systemctl start nixdp@eth0 early")
    assert status(machine)["mode"] == "native"
    assert before < count(machine, "/run/online")
    machine.run(f"kill -KILL {status(machine)['worker_pid']}")
    machine.run("until test $(systemctl show --value -p NRestarts nixdp@eth0) = 1 && "
                "systemctl is-active nixdp@eth0; do sleep 0.2; done")
    assert status(machine)["mode"] == "native"
    assert count(machine) == count(machine, "/run/online")


@pytest.mark.parametrize("unit", ["nixdp", "nixdp@eth0"])
def test_on_a_running_system_auto_resets_nothing(machine, unit):
    before = prepare(machine, "")
    machine.run(f"systemctl start {unit}; systemctl reload {unit}")
    assert "may reset the NIC" in status(machine)["mode_reason"]
    machine.run(f"systemctl stop {unit}")
    assert count(machine) == before


def test_on_a_running_system_native_mode_waits_for_a_reload(machine):
    before = prepare(machine, NATIVE)
    machine.run("systemctl start nixdp")
    assert status(machine)["native_hint"] == "for native XDP, run 'nixdp reload eth0'"
    assert (status(machine)["mode"], count(machine)) == ("tc", before)
    machine.run("nixdp reload eth0")
    assert status(machine)["mode"] == "native"


def test_a_unit_that_fails_does_not_hold_the_target_up(machine):
    prepare(machine, "no such setting\n")
    machine.run("systemctl stop network-online.target")
    assert machine.run("systemctl start nixdp early", check=False).returncode == 1
    machine.run("systemctl is-active network-online.target")
