/* SPDX-License-Identifier: MIT */
/*
 * What systems, container runtimes, clouds and block lists put in a hosts file. It describes no
 * machine on a link, or means another one on every host.
 */
#pragma once

#include "wire/address.h"

bool boilerplate_has_address(const struct address *address);
bool boilerplate_has_short_form(const char *address);
bool boilerplate_has_zone(const char *zone);
bool boilerplate_has_name(const char *name);
