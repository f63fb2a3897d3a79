# SPDX-License-Identifier: MIT
"""What the tests that touch a real kernel share.

lab        makes hosts, wires them together, and removes it all
host       one host: commands, files, sockets, and nixdp on it
frames     packets built from named fields, with no help from the product
probe      sends frames and collects the replies
releases   the programs of earlier releases
responder  checks what nixdp does with a query
wait       polling
"""
