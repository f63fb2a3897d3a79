# SPDX-License-Identifier: MIT
"""Advertises a service with python-zeroconf until it is ended: advertise.py SERVER ADDRESS..."""

import signal
import sys

from zeroconf import ServiceInfo, Zeroconf

server, *addresses = sys.argv[1:]
Zeroconf().register_service(
    ServiceInfo("_http._tcp.local.", f"Page of {server.split('.')[0]}._http._tcp.local.", 80,
                server=f"{server}.", parsed_addresses=addresses), cooperating_responders=True)
print("ready", flush=True)
signal.pause()
