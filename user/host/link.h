/* SPDX-License-Identifier: MIT */
/* Questions about one link. Only a change needs privileges. */
#pragma once

#include "rules/policy.h"

/* Both set errno to ENODEV if there is no such link. Alternative names work too. */
int link_by_name(struct link *link, const char *name, struct error *error);
int link_by_index(struct link *link, int index, struct error *error);

/* 0 if there is none. if_nametoindex() would load the module that makes a link such as gre0. */
int link_index(const char *name);

/*
 * A number that stays with a link for life, through renames and moves, and that the next link with
 * its index won't have. It is 0 if it can't be had, as where /sys is another namespace's, or
 * no link has a MAC by which to tell whose it is.
 */
uint64_t link_serial(const struct link *link);

/* Whether two of those are known to be of different links. */
static inline bool link_serials_differ(uint64_t a, uint64_t b)
{
	return a && b && a != b;
}

/* Hands over each of the link's alternative names. */
void link_visit_altnames(int index, void (*visit)(const char *name, void *context), void *context);

/* The ids of the programs on a link's XDP hook, or 0. */
struct link_xdp {
	uint32_t native;
	uint32_t generic;
};

/* Sets errno on failure. libbpf's bpf_xdp_query() would list every link of the host to tell. */
int link_read_xdp(int index, struct link_xdp *xdp);

/* Flags the links that a pattern matches. One with no wildcard may be any name of a link. */
void link_mark_matches(const struct inventory *inventory, const char *pattern, bool *marks);

/* Where a port's packets are delivered, however many masters up; or else the link itself. */
struct link link_top_master(const struct link *link);

/* Fails, naming the master, for a port of a bridge, a bond or any other master but a VRF. */
int link_check_not_port(const struct link *link, struct error *error);

int link_set_mtu(const struct link *link, uint32_t mtu, struct error *error);

/*
 * Why no program may answer on this link, or NULL if one may: at the tc hook only, unless it has an
 * Ethernet header. One reason is always the same pointer. A tunnel's can change while it is up.
 */
const char *link_lacks_fast_path(const struct link *link);

bool link_is_bond(const struct link *link);

/* Walks the links in whose drivers native XDP would run: a bond's ports, or the link itself. */
const struct link *link_next_nic(const struct inventory *inventory, const struct link *link,
				 const struct link *previous);

/* Whether a VLAN in this namespace stands on it. */
bool link_has_vlans(const struct inventory *inventory, const struct link *link);

/*
 * Whether a VLAN's frames may reach XDP on this link with their tags already taken off, so that
 * they look like the link's own. `foreign_vlans` is what foreign_vlans_exist() found.
 */
bool link_may_hide_vlans(const struct inventory *inventory, const struct link *link, bool native,
			 bool foreign_vlans);

/* Whether it is a veth, or a bond with one, whose peer is known to drop what native XDP sends. */
bool link_loses_xdp_frames(const struct inventory *inventory, const struct link *link);

/* Fails if the kernel says that it is gone, down or without a carrier, or lacks this family. */
int link_check_usable(int index, int family, struct error *cause);

/* Whether the kernel finds its neighbours' MACs by ARP and neighbour discovery. */
bool link_solicits(const struct link *link);

/* Whether queries can arrive on a link and be answered, as far as the link itself decides that. */
struct readiness {
	bool answers; /* anything, if only RFC 1788 */
	bool answers_ipv6;
	struct error cause; /* why not the latter; or empty */
};

/* The inventory must have the addresses. The kernel is asked for what it does not announce. */
void link_readiness(struct readiness *readiness, const struct inventory *inventory,
		    const struct link *link, const struct policy *policy);
