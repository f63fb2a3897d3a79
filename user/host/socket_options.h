/* SPDX-License-Identifier: MIT */
/* Options that sockets of every kind share. */
#pragma once

/* setsockopt() for an option that takes an int. */
int socket_set_int(int fd, int level, int option, int value);

/* Gives all that the socket sends a hop limit of 1, so that no router passes it on. */
int socket_keep_on_link(int fd, int family);

/*
 * Ask for a buffer of `size` bytes, which the kernel doubles. Without CAP_NET_ADMIN it stops at
 * net.core.rmem_max or wmem_max, and only overflows sooner.
 */
void socket_size_receive_buffer(int fd, int size);
void socket_size_send_buffer(int fd, int size);
