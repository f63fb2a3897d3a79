# SPDX-License-Identifier: MIT
"""nixdp with only CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN and CAP_NET_RAW, or with fewer."""

import json
import os
import select
import shutil
import signal

import pytest

from lib.disguise import compile_preload
from lib.frames import NOOP
from lib.hooks import TCX_NEXT, add_tc_program, compile_program, remove_tc_program, tc_programs
from lib.host import AS_NOBODY, NIXDP
from lib.instance import (assert_answers, assert_nothing_left, assert_one_instance,
                          assert_ping_is_answered_in_the_kernel, lasting_descriptors, open_files,
                          pids, process_status, program_id, run_time_file, run_time_files,
                          send_signal, stopped, wait_for_address, wait_for_periodic_checks,
                          xdp_program_id)
from lib.load import Stream
from lib.rights import FOUR, OPERATOR, with_only
from lib.wait import wait_for, wait_until_equal

ANSWERED = "xdp.name.answered"
NOTE_ON_ADMIN = "note: without CAP_SYS_ADMIN, nixdp does not use libxdp's dispatcher or search"


def limit(host, program, capabilities=FOUR, user=0):
    """All of the host's nixdp commands then have only these rights."""
    if user and not host.path("/run/nixdp").exists():
        host.path("/run/nixdp").mkdir()
        os.chown(host.path("/run/nixdp"), user, user)
    host.limited = [*with_only(capabilities, user), program]
    host.nixdp = lambda *arguments, **options: host.run(*host.limited, *arguments, **options)
    return user


@pytest.fixture(params=[0, OPERATOR], ids=["root", "operator"])
def user(request, server, public_nixdp):
    return limit(server, public_nixdp, user=request.param)


@pytest.fixture
def limited(server):
    limit(server, NIXDP)


def kill(server):
    send_signal(signal.SIGKILL, *pids(server).values())
    wait_until_equal(lambda: server.status()["health"], "dead")


def test_every_command_works(server, client, ports, probe, user, mode):
    config = server.path("/etc/nixdp.conf")
    config.write_text("")
    for options in ["--check"], []:
        result = server.attach("--mode", mode, *options)
        assert f"in {mode} mode" in result.stdout and NOTE_ON_ADMIN in result.stderr
        assert ("without CAP_SETUID, CAP_SETGID, CAP_KILL, the worker stays user "
                f"{user or 'root'}, with no capability") in result.stderr
        assert "warning" not in result.stderr
    assert_one_instance(server)
    assert server.nixdp("status", "--check").stdout.startswith("ok")
    monitor = server.spawn(*server.limited, "monitor", "eth0", "--json")
    wait_for(lambda: probe.ask(probe.query(NOOP)) and
             select.select([monitor.stdout], [], [], 0.1)[0], "an event")
    assert json.loads(monitor.stdout.readline())["source"] == "fe80::2"
    monitor.terminate()
    monitor.wait()
    before = program_id(server)
    config.write_text("name = second\n")
    server.nixdp("reload")
    assert program_id(server) == before
    assert_answers(probe, "second")
    if mode != "none":
        assert_ping_is_answered_in_the_kernel(ports[0], client, "second")
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_the_worker_keeps_its_user_and_nothing_else(server, user):
    server.attach()
    supervisor, worker = pids(server).values()
    status = process_status(worker)
    assert status["Uid"].split() == [str(user)] * 4
    assert server.status()["user"] == str(user or "root")
    assert (status["NoNewPrivs"], status["Seccomp"]) == ("1", "2")
    for kind in "CapInh", "CapPrm", "CapEff", "CapAmb":
        assert int(status[kind], 16) == 0
    for pid in supervisor, worker:
        result = server.run(*with_only((), user), "cat", f"/proc/{pid}/environ", check=False)
        assert "Permission denied" in result.stderr


def test_the_worker_has_no_socket_of_which_it_could_make_a_file(server, limited):
    server.attach()
    worker = pids(server)["worker"]
    inodes = {target[len("socket:["):-1] for _, target in open_files(worker)}
    rows = [line.split() for line in server.run("cat", "/proc/net/unix").stdout.splitlines()]
    paths = [row[7:] for row in rows if row[6] in inodes]
    assert len(paths) >= 3 and all(paths)


def test_the_worker_changes_its_user_without_cap_setpcap(server, probe):
    limit(server, NIXDP, [*FOUR, "setuid", "setgid", "kill"])
    assert "stays user" not in server.attach("--user", "daemon").stderr
    status = process_status(pids(server)["worker"])
    assert (status["Uid"].split(), int(status["CapPrm"], 16)) == (["1"] * 4, 0)
    assert_answers(probe)


def test_a_user_that_was_chosen_is_not_passed_over(server, probe, user):
    result = server.attach("--user", "daemon", check=False)
    assert result.returncode == 1
    assert "as 'daemon': this process lacks CAP_SETUID, CAP_SETGID, CAP_KILL" in result.stderr
    assert "attaching would fail" in server.attach("--user", "daemon", "--check").stderr
    assert_nothing_left(server)
    server.path("/etc/nixdp.conf").write_text("")
    server.attach(*(["--user", user] if user else []))
    if not user:
        server.path("/etc/nixdp.conf").write_text("user = daemon\nname = second\n")
        assert "CAP_SETUID" in server.nixdp("reload", check=False).stderr
    assert_answers(probe)


def test_a_takeover_loses_no_count_and_keeps_an_xdp_program(server, client, ports, user, hook):
    server.attach("--mode", hook)
    assert_ping_is_answered_in_the_kernel(ports[0], client)
    before = xdp_program_id(server)
    with Stream.of_echoes(ports[1], "fe80::1"):
        server.attach("--mode", hook, "--name", "again")
    assert_one_instance(server)
    assert xdp_program_id(server) == before and len(tc_programs(server)) == (hook == "tc")
    assert_ping_is_answered_in_the_kernel(ports[0], client, "again")
    assert server.counters()[ANSWERED] == 2


def test_counts_follow_each_change_of_mode(server, client, ports, limited):
    for count, mode in enumerate(["native", "tc", "generic", "native", "none", "tc"]):
        server.attach("--mode", mode)
        assert len(tc_programs(server)) + bool(xdp_program_id(server)) == (mode != "none")
        if mode != "none":
            assert_ping_is_answered_in_the_kernel(ports[0], client)
        assert server.counters()[ANSWERED] == count + (count < 4)


@pytest.mark.parametrize("then", ["native", "tc", "none", "detach"])
def test_it_recovers_after_a_kill(server, ports, probe, user, hook, then):
    server.attach("--mode", hook)
    assert_answers(probe)
    assert server.counters()[ANSWERED] == 1
    old = program_id(server)
    kill(server)
    assert server.counters()[ANSWERED] == 1
    if then != "detach":
        with Stream.of_echoes(ports[1], "fe80::1"):
            server.attach("--mode", then, "--name", "again")
        assert server.status()["warnings"] == []
        assert old not in [xdp_program_id(server), *tc_programs(server)]
        assert_answers(probe, "again")
        assert server.counters()[ANSWERED] == 1 + (then != "none")
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_counts_that_nobody_has_read_outlast_a_kill(server, probe, limited):
    server.attach()
    assert probe.ask(probe.query(NOOP))
    wait_for_periodic_checks(server)
    kill(server)
    server.attach()
    assert server.counters() == {"xdp.noop.answered": 1}


@pytest.mark.parametrize("before, after", [(0, 1), (1, 0), (2, 2)])
def test_a_dead_program_goes_from_among_others(server, probe, tmp_path, limited, before, after):
    for _ in range(before):
        add_tc_program(server, TCX_NEXT, tmp_path)
    server.attach("--mode", "tc")
    ours = program_id(server)
    kill(server)
    for _ in range(after):
        add_tc_program(server, TCX_NEXT, tmp_path)
    others = [each for each in tc_programs(server) if each != ours]
    server.attach("--mode", "tc")
    assert tc_programs(server) == [*others, server.status()["program_id"]]
    assert_answers(probe)
    kill(server)
    server.nixdp("detach", "eth0")
    assert tc_programs(server) == others and len(others) == before + after


def test_it_stays_last_and_notices_a_removal(server, probe, tmp_path, limited):
    server.attach("--mode", "tc")
    ours = program_id(server)
    add_tc_program(server, TCX_NEXT, tmp_path)
    wait_until_equal(lambda: tc_programs(server)[1:], [ours])
    remove_tc_program(server, ours)
    wait_until_equal(lambda: server.status()["fast_path"], "off")
    server.nixdp("reload")
    assert server.status()["fast_path"] == "active"
    assert_answers(probe)


def test_a_program_goes_that_was_attached_just_before_a_kill(server, limited, hook):
    """The second write to the undo log would have recorded it."""
    log = run_time_file(server, "footprint").name
    server.run("strace", "-f", "-o", "/dev/null", "-P", f"/run/nixdp/{log}", "-e", "trace=write",
               "-e", "inject=write:signal=KILL:when=2", *server.limited, "attach", "eth0", "--mode",
               hook, check=False)
    assert program_id(server)
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


@pytest.mark.parametrize("ours_first", [False, True])
def test_another_xdp_program_is_never_touched(server, probe, tmp_path, limited, ours_first):
    if ours_first:
        server.attach("--mode", "native")
        kill(server)
    server.run("ip", "-force", "link", "set", "eth0", "xdpdrv", "object",
               compile_program(tmp_path, "xdp", "return XDP_PASS;"), "section", "xdp")
    other = xdp_program_id(server)
    result = server.attach("--mode", "native", check=False)
    assert result.returncode == 1
    assert f"program with id {other} is attached, and sharing takes CAP_SYS_ADMIN" in result.stderr
    server.attach()
    assert_answers(probe)
    server.nixdp("detach", "eth0")
    assert xdp_program_id(server) == other


@pytest.mark.parametrize("killed", [False, True])
def test_it_and_full_root_take_over_from_each_other(server, client, ports, limited, hook, killed):
    for count, command in enumerate([[NIXDP], server.limited, [NIXDP]], 1):
        server.run(*command, "attach", "eth0", "--mode", hook)
        assert_one_instance(server)
        assert_ping_is_answered_in_the_kernel(ports[0], client)
        (stats,) = json.loads(server.run(NIXDP, "stats", "--json").stdout)
        assert server.counters()[ANSWERED] == stats["xdp"]["name"]["answered"] == count
        if killed:
            kill(server)
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_counters_that_cannot_be_had_are_not_made_up(server, probe, limited):
    server.attach()
    with stopped(pids(server)["supervisor"]):
        assert probe.ask(probe.query(NOOP))
        result = server.nixdp("stats", "eth0", check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert "does not hand over the fast path's counters" in result.stderr


def test_totals_keep_the_counts_of_a_link_that_left(lab, server, probe, limited):
    lab.spare_link(server, "eth1")
    server.nixdp("attach", "--all")
    assert probe.ask(probe.query(NOOP))
    server.nixdp("detach", "eth0")
    (total,) = json.loads(server.nixdp("stats", "--total", "--json").stdout)
    assert total["xdp"]["noop"]["answered"] == 1


def test_growing_and_reloading_leak_no_descriptor(server, ports, probe, limited, hook):
    server.attach("--mode", hook)
    server.attach("--mode", hook)
    supervisor, first = pids(server)["supervisor"], program_id(server)
    before = lasting_descriptors(server, supervisor)
    ports[0].add_address(*(f"2001:db8::{number}/64" for number in range(1, 600)))
    wait_for_address(server, "2001:db8::599")
    wait_for(lambda: program_id(server) != first, "larger maps")
    for _ in range(3):
        server.nixdp("reload")
        server.stats()
    assert_answers(probe)
    wait_until_equal(lambda: lasting_descriptors(server, supervisor), before)


@pytest.mark.parametrize("missing", FOUR)
def test_a_missing_right_is_named_with_a_remedy_that_fits(server, probe, public_nixdp, user,
                                                          missing):
    limit(server, public_nixdp, set(FOUR) - {missing}, user)
    message = f"this process lacks CAP_{missing.upper()}; " + (
        "run as root, or give this user that as an ambient capability" if user else
        "add that to its container (--cap-add) or its unit")
    result = server.attach("--mode", "tc", check=False)
    assert (result.returncode, result.stderr) == (1, f"nixdp: {message}\n")
    assert_nothing_left(server)
    if missing != "net_raw":
        assert f"none mode, from the control plane\n  reason: {message}" in server.attach().stdout
        assert_answers(probe)
        server.nixdp("detach", "eth0")
        assert_nothing_left(server)


def test_root_is_told_what_asking_and_detaching_take(server):
    server.attach()
    limit(server, NIXDP, ())
    for command, missing in (("scan",), "CAP_NET_RAW"), (("detach", "eth0"), "CAP_NET_ADMIN"):
        result = server.nixdp(*command, check=False)
        assert result.returncode == 1 and missing in result.stderr and "--cap-add" in result.stderr
        assert "sudo" not in result.stderr and "as root" not in result.stderr


def test_the_run_directory_must_be_the_users(server, public_nixdp):
    as_operator = *with_only(user=OPERATOR), public_nixdp, "attach", "eth0"
    for _ in "missing", "root's":
        assert "or make it a directory of this user" in server.run(*as_operator, check=False).stderr
        server.path("/run/nixdp").mkdir(0o755, exist_ok=True)
    os.chown(server.path("/run/nixdp"), OPERATOR, OPERATOR)
    server.run(*as_operator)
    before = pids(server)
    for other in [NIXDP], [*with_only(), NIXDP], [*with_only(user=OPERATOR + 1), public_nixdp]:
        for command in "attach", "detach":
            result = server.run(*other, command, "eth0", check=False)
            assert result.returncode == 1 and f"belongs to user {OPERATOR};" in result.stderr
    assert pids(server) == before
    for command in "status", "stats", "reload":
        server.nixdp(command)
    assert {path.stat().st_uid for path in run_time_files(server)} == {OPERATOR}


def test_one_with_another_run_directory_is_kept_out(server, user):
    server.attach()
    result = server.run("unshare", "--mount", "sh", "-ec",
                        f'mount -t tmpfs -o mode=700,uid={user} tmpfs /run/nixdp; exec "$@"', "-",
                        *server.limited, "attach", "eth0", check=False)
    assert result.returncode == 1 and "detach that one where it runs" in result.stderr
    assert_one_instance(server)


def test_a_file_for_asking_gives_even_the_directorys_owner_nothing(server, public_nixdp):
    server.path("/run/nixdp").mkdir()
    shutil.chown(server.path("/run/nixdp"), "nobody")
    for sets in "p", "ep":
        server.run("setcap", f"cap_net_raw+{sets}", public_nixdp)
        result = server.run(*AS_NOBODY, public_nixdp, "attach", "eth0", "--mode", "none",
                            check=False)
        assert result.returncode == 1 and "lacks CAP_NET_RAW" in result.stderr
    assert_nothing_left(server)


def test_a_files_capabilities_cancel_ambient_ones_or_replace_them(server, probe, public_nixdp):
    limit(server, public_nixdp, user=OPERATOR)
    server.run("setcap", "cap_net_raw+p", public_nixdp)
    assert "cancel ambient ones" in server.attach(check=False).stderr
    server.run("setcap", ",".join(f"cap_{name}" for name in FOUR) + "+ep", public_nixdp)
    assert "in tc mode" in server.run("setpriv", f"--reuid={OPERATOR}", public_nixdp, "attach",
                                      "eth0").stdout
    assert_answers(probe)


def test_where_the_worker_may_not_use_maps_the_control_plane_answers(server, probe, tmp_path):
    command = "env", f"LD_PRELOAD={compile_preload(tmp_path, 'no_bpf')}", NIXDP, "attach", "eth0"
    result = server.run(*command, "--mode", "tc", check=False)
    assert result.returncode == 1 and "kernel.unprivileged_bpf_disabled" in result.stderr
    assert_nothing_left(server)
    output = server.run(*command).stdout
    assert "in none mode" in output and "kernel.unprivileged_bpf_disabled" in output
    assert_answers(probe)
