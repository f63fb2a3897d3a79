# SPDX-License-Identifier: MIT
"""The Debian package and its unit under a real systemd."""

import json
import re
import shutil
import tempfile
from pathlib import Path

import pytest

from features import lacks_tcx, shares_through_libxdp
from guest import BUILD, KERNELS, ROOT, Guest
from lib.packaging import BUILD_TIMEOUT, build_package

# One on which libxdp's dispatcher takes the program, if there is one.
KERNEL = max(KERNELS, key=shares_through_libxdp, default=None)
# The dash is on purpose: systemd's escaping gives it a meaning.
INTERFACE = "lan-0"
UNIT = f"nixdp@{INTERFACE}"
# The guest has the host's libraries, but no record of their packages.
INSTALL = "dpkg --force-depends --install /tmp/nixdp.deb"

pytestmark = [pytest.mark.xdist_group("systemd"), pytest.mark.timeout(BUILD_TIMEOUT)]


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("BUILD", raising=False)
        package = build_package(tmp_path_factory.mktemp("package"), reuse=True)
    with tempfile.TemporaryDirectory(dir=BUILD) as shared:
        shutil.copy(package, Path(shared, "nixdp.deb"))
        with Guest(KERNEL, systemd=True) as guest:
            # From here on, the only nixdp is the package's.
            guest.run(f"""
                cp /build/{Path(shared).name}/nixdp.deb /tmp
                mount -t tmpfs tmpfs /build
                mount -t tmpfs tmpfs /src
                mkdir -p /var/lib/dpkg /var/log
                # A container's /usr has this, to keep packages from touching services.
                rm -f /usr/sbin/policy-rc.d
                ip netns add client
                ip link add {INTERFACE} type veth peer name eth0 netns client
                ip link set {INTERFACE} up addrgenmode none
                ip address add fe80::1/64 dev {INTERFACE} nodad
                ip -n client link set eth0 up addrgenmode none
                ip -n client address add fe80::2/64 dev eth0 nodad
                {INSTALL}""")
            guest.wait_for("ip netns exec client ping -c 1 -W 1 fe80::1%eth0")
            yield guest


@pytest.fixture
def service(machine):
    """The machine, with the unit started."""
    machine.write("/etc/nixdp.conf", "name = first\n")
    machine.run(f"systemctl start {UNIT} || {{ journalctl -n 10 -u {UNIT}; false; }}")
    yield machine
    machine.run("systemctl stop 'nixdp*'")


def name_heard(guest):
    return guest.run("ip netns exec client ping -c 1 -W 2 -N name fe80::1%eth0", check=False).stdout


def statuses(guest):
    return {status["interface"]: status
            for status in json.loads(guest.run("nixdp status --json").stdout)}


def unit_property(guest, name):
    return guest.run(f"systemctl show --value --property {name} {UNIT}").stdout.strip()


def assert_detached(guest):
    assert "xdp" not in guest.run(f"ip link show {INTERFACE}").stdout
    assert "clsact" not in guest.run(f"tc qdisc show dev {INTERFACE}").stdout
    leftovers = guest.run("find /run /sys/fs/bpf -ignore_readdir_race "
                          "-path '/run/nixdp/*' -o -name 'dispatch-*'")
    assert leftovers.stdout == ""


def test_installing_starts_and_enables_nothing(machine):
    machine.run(INSTALL)
    assert machine.run("command -v nixdp").stdout.endswith("bin/nixdp\n")
    assert machine.run("systemctl list-units --no-legend 'nixdp*'").stdout == ""
    assert machine.run("find /etc/systemd -name 'nixdp*'").stdout == ""
    assert_detached(machine)


def test_the_service_starts_answers_reloads_and_stops(service):
    assert " first" in name_heard(service)
    status = statuses(service)[INTERFACE]
    assert (status["fast_path"], status["attachment"], status["user"], status["warnings"]) == (
        "active", "clsact" if lacks_tcx(KERNEL) else "tcx", "nobody", [])
    assert str(status["supervisor_pid"]) == unit_property(service, "MainPID")

    service.write("/etc/nixdp.conf", "name = second\nmode = generic\n")
    service.run(f"systemctl reload {UNIT}")
    assert statuses(service)[INTERFACE]["attachment"] == (
        "dispatcher" if shares_through_libxdp(KERNEL) else "direct")
    assert " second" in name_heard(service)

    service.write("/etc/nixdp.conf", "name = third!\n")
    assert service.run(f"systemctl reload {UNIT}", check=False).returncode != 0
    service.wait_for(f"journalctl -u {UNIT} --grep 'nixdp.conf:1'")
    assert " second" in name_heard(service)

    service.run(f"systemctl stop {UNIT}")
    assert unit_property(service, "Result") == "success"
    assert " 0 received" in name_heard(service)
    assert_detached(service)


@pytest.mark.parametrize("process", ["supervisor_pid", "worker_pid"])
def test_the_service_restarts_after_a_failure(service, process):
    service.run(f"kill -KILL {statuses(service)[INTERFACE][process]}")
    # This waits in the guest, whose clock is the one that the restart goes by.
    service.run(f"until test $(systemctl show --value -p NRestarts {UNIT}) = 1 && "
                f"systemctl is-active {UNIT}; do sleep 1; done")
    assert " first" in name_heard(service)


def test_the_sandbox_hides_no_change_of_host_name_or_hosts_file(service):
    service.run(f"rm /etc/nixdp.conf; systemctl reload {UNIT}; hostname renamed\n"
                "echo ::2 renamed.example.org renamed >/etc/hosts.new; mv /etc/hosts{.new,}")
    service.wait_for("nixdp status | grep renamed.example.org")
    assert " renamed.example.org" in name_heard(service)


def test_stopping_one_instance_leaves_the_other(service):
    service.run("systemctl start nixdp@lo")
    assert set(statuses(service)) == {"lo", INTERFACE}
    service.run("systemctl stop nixdp@lo")
    assert set(statuses(service)) == {INTERFACE}
    assert " first" in name_heard(service)


def test_detach_ends_the_service_without_a_restart(service):
    service.run(f"nixdp detach {INTERFACE}")
    service.wait_for(f"test $(systemctl show --value -p ActiveState {UNIT}) = inactive")
    assert_detached(service)


def test_the_service_serves_a_link_that_is_made_again(service):
    service.run("systemctl start nixdp@late0; systemctl reload nixdp@late0")
    for _ in "made", "again":
        service.run("ip link add late0 up type bridge")
        service.wait_for("nixdp status late0")
        service.run("ip link delete late0")
    assert service.run("systemctl show --value -p NRestarts nixdp@late0").stdout == "0\n"


def test_one_service_serves_every_link(machine):
    machine.write("/etc/nixdp.conf", "name = first\n")
    machine.run("systemctl start nixdp; ip link add new0 up type bridge")
    machine.wait_for("nixdp status new0")
    assert {INTERFACE, "new0"} <= set(statuses(machine)) and "lo" not in statuses(machine)
    assert len({status["worker_pid"] for status in statuses(machine).values()}) == 1
    machine.write("/etc/nixdp.conf", "name = second\n")
    machine.run("systemctl reload nixdp")
    assert " second" in name_heard(machine)
    machine.write("/etc/nixdp.conf", "interfaces = new*\n")
    machine.run("systemctl reload nixdp")
    assert set(statuses(machine)) == {"new0"}
    (total,) = json.loads(machine.run("nixdp stats --total --json").stdout)
    assert total["xdp"]["name"]["answered"] == 1
    machine.run("ip link delete new0; systemctl stop nixdp")
    assert machine.run("systemctl show --value -p Result nixdp").stdout == "success\n"
    assert_detached(machine)


def test_the_manuals_drop_in_runs_the_service_with_four_capabilities(machine):
    (drop_in,) = re.findall(r"```ini\n(\[Service\]\nUser=.*?)```",
                            (ROOT / "docs/security.md").read_text(), re.DOTALL)
    machine.write("/etc/nixdp.conf", "name = first\n")
    machine.run("echo nixdp:x:990:65534::/:/bin/false >>/etc/passwd\n"
                "mkdir /etc/systemd/system/nixdp.service.d")
    machine.write("/etc/systemd/system/nixdp.service.d/override.conf", drop_in)
    try:
        machine.run("systemctl daemon-reload; systemctl start nixdp ||"
                    "{ journalctl -n 10 -u nixdp; false; }")
        status = statuses(machine)[INTERFACE]
        assert (status["fast_path"], status["user"], status["warnings"]) == ("active", "990", [])
        assert "CapPrm:\t000000c000003000\n" in machine.run(
            f"cat /proc/{status['supervisor_pid']}/status").stdout
        machine.write("/etc/nixdp.conf", "name = second\nmode = generic\n")
        machine.run("systemctl reload nixdp")
        assert " second" in name_heard(machine)

        machine.run(f"kill -KILL {status['supervisor_pid']}")
        machine.run("until test $(systemctl show --value -p NRestarts nixdp) = 1 && "
                    "systemctl is-active nixdp; do sleep 1; done")
        assert " second" in name_heard(machine)
    finally:
        machine.run("systemctl stop nixdp; rm -r /etc/systemd/system/nixdp.service.d\n"
                    "systemctl daemon-reload")
    assert_detached(machine)


def test_an_upgrade_keeps_instances_running_and_removal_stops_them(service):
    pid = unit_property(service, "MainPID")
    service.run(f"{INSTALL}; systemctl reload {UNIT}")
    assert unit_property(service, "MainPID") == pid
    service.run("systemctl start nixdp; dpkg --remove nixdp")
    assert_detached(service)
    service.run(INSTALL)
