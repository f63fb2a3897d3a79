# SPDX-License-Identifier: MIT
"""When something runs out or is missing, a command either does its whole job or names that."""

import re
import resource

import pytest

from lib.host import AS_NOBODY, NIXDP
from lib.instance import assert_answers, assert_nothing_left, pids, run_time_file
from lib.maps import dump_map
from lib.querier import LONG_TIMEOUT, SCAN_TIMEOUT
from lib.sets import NO_FAST_PATH

# With fewer, the dynamic linker fails.
FEWEST_FILES = 4
FEW_FILES = r"nixdp: (eth0: )?cannot [^:]+: Too many open files; raise 'ulimit -n', .*\n"


def limited(host, limit, *arguments):
    return host.run("prlimit", f"--{limit}", NIXDP, *arguments, check=False)


def after(host, script, *arguments, program=NIXDP):
    """Runs the command after a script whose mounts nobody else sees."""
    return host.run("unshare", "--mount", "sh", "-ec", script + '; exec "$@"', "sh", program,
                    *arguments, check=False)


def first_success(host, *arguments):
    """Raises the limit on open files until the command works. Till then it must blame that."""
    for files in range(FEWEST_FILES, 64):
        result = limited(host, f"nofile={files}", *arguments)
        if result.returncode == 0:
            return result
        assert (result.returncode, result.stdout) == (1, ""), files
        assert re.fullmatch(FEW_FILES, result.stderr), files
    raise AssertionError("it needs too many")


@pytest.mark.parametrize("wanted", ["auto", "native", "none"])
def test_attach_with_few_files(server, probe, wanted):
    chosen = f"in {wanted.replace('auto', 'tc')} mode"
    assert chosen in first_success(server, "attach", "eth0", "--mode", wanted, "--check").stdout
    result = first_success(server, "attach", "eth0", "--mode", wanted, "--icmp4")
    assert chosen in result.stdout and result.stderr == ""
    server.nixdp("reload")
    assert_answers(probe)
    server.nixdp("detach", "eth0")
    assert_nothing_left(server)


def test_few_files_are_no_reason_to_shut_other_xdp_tools_out(server):
    server.run("mount", "-t", "bpf", "bpf", "/sys/fs/bpf")
    result = limited(server, "nofile=52", "attach", "eth0", "--mode", "native")
    assert result.returncode == 1 and "Too many open files" in result.stderr


def test_looking_with_few_files(server, probe):
    server.attach()
    assert_answers(probe)
    for arguments, expected in ((["status"], "health: ok"), (["stats"], "answered"),
                                (["stats", "eth0", "--prometheus"], 'up{interface="eth0"} 1')):
        result = first_success(server, *arguments)
        assert expected in result.stdout and result.stderr == ""
    assert re.fullmatch(FEW_FILES, limited(server, "nofile=4", "monitor", "eth0").stderr)


def test_reload_with_few_files_misses_no_set(server):
    for number in range(8):
        server.nixdp("attach", f"later{number}*")
    server.path("/etc/nixdp.conf").write_text("colour = red\n")
    for files in range(FEWEST_FILES, 16):
        result = limited(server, f"nofile={files}", "reload")
        assert result.returncode == 1
        assert (", ".join(f"later{number}*" for number in range(8)) in result.stderr
                and result.stderr.count("unknown key") == 1
                or re.fullmatch(f"({FEW_FILES})+", result.stderr)), files


@pytest.mark.parametrize("arguments, expected", [
    (("query", *LONG_TIMEOUT, "fe80::1"), "fe80::1%eth0 replied"),
    (("scan", *SCAN_TIMEOUT), "web1"), (("resolve", *LONG_TIMEOUT, "web1"), "fe80::1%eth0")],
    ids=["query", "scan", "resolve"])
def test_asking_with_few_files(server, client, arguments, expected):
    server.attach("--multicast-delay", "0")
    assert expected in first_success(client, *arguments).stdout


def test_a_soft_limit_is_no_obstacle(server):
    server.attach()
    assert "health: ok" in limited(server, f"nofile={FEWEST_FILES}:64", "status").stdout


def test_a_supervisor_with_few_files_keeps_its_mode(server, probe):
    server.attach()
    resource.prlimit(pids(server)["supervisor"], resource.RLIMIT_NOFILE, (32, 32))
    server.path("/etc/nixdp.conf").write_text("icmp4 = yes\n")
    result = server.nixdp("reload", check=False)
    assert re.fullmatch(FEW_FILES, result.stderr) and "attach again" in result.stderr
    assert server.status()["mode"] == "tc"
    server.attach()
    assert server.status()["policy"]["icmp4"]
    assert_answers(probe)


def test_a_file_that_cannot_be_written_is_named_and_costs_no_entry(server):
    server.ip("link add eth1 up type bridge")
    run_time_file(server, "footprint", "eth1").mkdir(parents=True)
    output = server.nixdp("attach", "eth0", "eth1").stdout
    assert re.search(rf"eth1: .* {NO_FAST_PATH}cannot write \S+footprint: Is a directory", output)
    assert len(dump_map(server, "ni_entries")) == 1


def test_the_limit_on_file_size(server, tmp_path):
    proxy = tmp_path / "hosts"
    proxy.write_text("# padding\n" * 200_000)
    for size, options in (0, []), (4096, []), (1 << 20, ["--proxy", proxy]):
        result = limited(server, f"fsize={size}", "attach", "eth0", *options)
        assert result.returncode == 1 and "File too large; raise 'ulimit -f'" in result.stderr
        assert_nothing_left(server)


def test_the_limit_on_processes(server, public_nixdp):
    """The kernel holds root to no such limit."""
    result = server.run(*AS_NOBODY, "prlimit", "--nproc=0", public_nixdp, "attach", "eth0",
                        check=False)
    assert result.returncode == 1 and "too many processes; raise 'ulimit -u'" in result.stderr


def test_the_limit_on_memory(server):
    """A verifier's log would take all of it, as the buffer for a status does."""
    assert "in tc mode" in limited(server, f"data={16 << 20}", "attach", "eth0").stdout
    result = limited(server, f"data={16 << 20}", "status")
    assert result.returncode == 1 and "out of memory; see 'ulimit -v'" in result.stderr


def test_the_limit_on_a_sockets_options(server):
    server.sysctl("net/core/optmem_max", 1)
    for arguments in (("attach", "eth0"), ("attach", "eth0", "--icmp4"),
                      ("query", "--timeout", 1, "fe80::2")):
        result = server.nixdp(*arguments, check=False)
        assert result.returncode == 1 and "sysctl net.core.optmem_max" in result.stderr
    assert_nothing_left(server)


@pytest.mark.parametrize("redirection", [">&-", ">/dev/full"])
def test_lost_output(server, client, redirection):
    def outcome(host, *arguments, **options):
        result = after(host, "exec " + redirection, *arguments, **options)
        return result.returncode, "cannot write to standard output" in result.stderr

    assert outcome(server, "attach", "eth0") == (0, True)
    for arguments in ["status"], ["stats", "--interval", "0.1"], ["attach", "--check"], ["-V"]:
        assert outcome(server, *arguments) == (1, True), arguments
    assert outcome(client, "query", *LONG_TIMEOUT, "fe80::1") == (1, True)
    assert outcome(client, "--help", program=NIXDP.with_name("nixdp-pktgen")) == (1, True)


def test_without_dev_null_the_callers_pipes_are_still_let_go(server, probe):
    assert after(server, "mount -t tmpfs tmpfs /dev", "attach", "eth0").returncode == 0
    assert_answers(probe)


def test_without_proc_an_attachment_is_still_seen(server):
    hide = "mount -t tmpfs tmpfs /proc"
    server.attach()
    assert "health: ok" in after(server, hide, "status").stdout
    assert after(server, hide, "attach", "eth0").returncode == 0
    assert server.status()["health"] == "ok"


def test_without_sys_the_check_foresees_the_mode(server):
    for options in ["--check"], []:
        result = after(server, "umount /sys", "attach", "eth0", *options)
        assert f"{NO_FAST_PATH}cannot count the CPUs, since /sys is not mounted" in result.stdout


def test_without_passwd_no_user_is_blamed(server):
    result = after(server, "mount -t tmpfs tmpfs /etc", "attach", "eth0", "--user", "daemon")
    assert result.returncode == 2 and "cannot read /etc/passwd" in result.stderr


def test_root_is_not_told_to_be_root(server):
    result = server.run("setpriv", "--bounding-set=-setuid,-kill", NIXDP, "attach", "eth0",
                        "--user", "daemon", check=False)
    assert result.returncode == 1
    assert ("lacks CAP_SETUID, CAP_KILL; add that to its container (--cap-add) or its unit, or "
            "leave out the setting 'user'\n") in result.stderr


def test_setcap_is_not_offered_where_it_has_no_effect(client, public_nixdp):
    result = after(client, "mount -o remount,bind,nosuid /run", *AS_NOBODY[1:], "/run/nixdp-copy",
                   "query", "fe80::1", program=AS_NOBODY[0])
    assert (result.returncode, result.stderr) == (1, "nixdp: asking takes CAP_NET_RAW; use sudo\n")
