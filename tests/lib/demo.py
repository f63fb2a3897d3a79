# SPDX-License-Identifier: MIT
"""What the demo must show, on any kernel."""

import re


def assert_shows_every_step(output):
    assert output.count("eth0: answering in native mode") == 2
    answers = re.findall(r"bytes from fe80::11%lan: (\S+?)\.?;", output)
    assert answers == ["web1.example.org", "2001:db8::11", "192.0.2.11"]
    assert "(no such queries)" in output
    assert '"link": "eth0"' in output and '"names": "web1.example.org"' in output
    assert '"addresses_told": "2001:db8::11, fe80::11, 192.0.2.11"' in output
    for kind in "name", "ipv6", "ipv4":
        assert f'"{kind}": "answered": 1' in output
    for name, number in ("web1", 11), ("db1", 12):
        assert re.search(rf"^{name}\.example\.org .*fe80::{number} .*192\.0\.2\.{number}", output,
                         re.MULTILINE)
    assert re.search(r"^pi\.local .*192\.0\.2\.14 +mDNS +Raspberry Pi", output, re.MULTILINE)
    assert "00:80:77:00:00:13" in output and "resolve pi\n2001:db8::14\n" in output
