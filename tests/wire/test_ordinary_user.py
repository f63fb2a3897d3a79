# SPDX-License-Identifier: MIT
"""nixdp in the hands of someone who is not root, with and without `setcap cap_net_raw+p`."""

import os
import shutil

import pytest

from lib.host import AS_NOBODY
from lib.instance import assert_nothing_left, process_status
from lib.querier import LONG_TIMEOUT, SCAN_TIMEOUT
from lib.wait import wait_for, wait_until_equal

ASKING = [(("query", *LONG_TIMEOUT, "fe80::1%eth0"), "web1"),
          (("scan", *SCAN_TIMEOUT, "--ipv4"), "web1"),
          (("resolve", *LONG_TIMEOUT, "-4", "web1"), "192.0.2.1")]


@pytest.fixture
def capable_nixdp(client, public_nixdp):
    client.run("setcap", "cap_net_raw+p", public_nixdp)
    return public_nixdp


@pytest.mark.parametrize("arguments, expected", ASKING, ids=["query", "scan", "resolve"])
def test_the_errors_remedy_lets_anyone_ask(lab, server, client, dual_stack, public_nixdp, arguments,
                                           expected):
    server.attach("--multicast-delay", "0")
    program = shutil.move(public_nixdp, lab.run_directory / "with space")
    link = lab.run_directory / "link"
    link.symlink_to(program)

    refused = client.run(*AS_NOBODY, link, *arguments, check=False)
    assert (refused.returncode, refused.stdout) == (1, "")
    reason, _, remedy = refused.stderr.partition(": sudo ")
    assert "CAP_NET_RAW; use sudo" in reason
    assert remedy == f"setcap cap_net_raw+p '{program}'\n"
    client.run("sh", "-c", remedy)
    assert expected in client.run(*AS_NOBODY, link, *arguments).stdout


@pytest.mark.parametrize("sandbox", ["--no-new-privs", "--bounding-set=-net_raw"])
def test_the_error_says_where_neither_remedy_would_work(client, public_nixdp, sandbox):
    result = client.run(*AS_NOBODY, sandbox, public_nixdp, "query", "fe80::1%eth0", check=False)
    assert result.returncode == 1 and "this container or sandbox withholds" in result.stderr


def test_it_is_given_up_before_any_reply_is_read(imitate, client, capable_nixdp):
    peer = imitate(lambda asked: [])
    process = client.spawn(*AS_NOBODY, capable_nixdp, "query", *LONG_TIMEOUT, "fe80::1%eth0")
    wait_for(lambda: peer.asked, "a query")
    assert int(process_status(process.pid)["CapPrm"], 16) == 0


@pytest.mark.parametrize("arguments", [
    ("attach", "eth0"), ("attach", "eth0", "--mode", "none"), ("detach", "eth0"), ("reload",),
    ("status",), ("stats", "eth0"), ("monitor", "eth0")], ids=" ".join)
@pytest.mark.parametrize("sets", ["p", "ep"])
def test_no_other_command_gains_anything(server, public_nixdp, arguments, sets):
    def outcome():
        result = server.run(*AS_NOBODY, public_nixdp, *arguments, check=False)
        return result.returncode, result.stdout, result.stderr

    without = outcome()
    server.run("setcap", f"cap_net_raw+{sets}", public_nixdp)
    assert outcome() == without
    assert_nothing_left(server)


def test_another_command_does_not_keep_it(client, capable_nixdp):
    """A full pipe holds the command still, as it prints."""
    ours, theirs = os.pipe2(os.O_NONBLOCK)
    with open(ours, "rb"), open(theirs, "wb", buffering=0) as pipe:
        while pipe.write(bytes(4096)):
            continue
        os.set_blocking(theirs, True)
        process = client.spawn(*AS_NOBODY, capable_nixdp, "attach", "--help", stdout=pipe)
        wait_until_equal(lambda: (process_status(process.pid)["Name"],
                                  int(process_status(process.pid)["CapPrm"], 16)),
                         ("nixdp-copy", 0))
        assert process.poll() is None


def test_root_can_attach_with_that_copy(server, client, capable_nixdp):
    server.run(capable_nixdp, "attach", "eth0")
    assert "web1" in client.run("ping", "-c1", "-N", "name", "fe80::1%eth0").stdout
