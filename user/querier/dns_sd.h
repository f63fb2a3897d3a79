/* SPDX-License-Identifier: MIT */
/*
 * A host's name by DNS-SD (RFC 6763) over mDNS, for one that has no reverse record. The rounds ask
 * for the types of its services, an instance, that one's host, and the host's addresses.
 */
#pragma once

#include "querier/dns_source.h"

/* Starts the rounds, which all go to this node or group. */
void dns_sd_browse(struct name_client *client, const struct name_query *query,
		   const struct address *to);

/* Whether a remembered query is of those rounds. */
bool dns_sd_has(const struct name_query *query);

/* Takes a record that answers such a query. */
void dns_sd_read(struct name_client *client, struct name_query query,
		 const struct name_packet *packet, const struct dns_reply *reply,
		 const struct dns_record *record);
