/* SPDX-License-Identifier: MIT */
/* IP addresses and prefixes of either family, and Ethernet addresses. */
#pragma once

#include <linux/if_ether.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "base/error.h"
#include "base/json.h"

/* Has no padding, so it can be hashed and compared as bytes. */
struct address {
	struct in6_addr in6; /* an IPv4 address in mapped form */
	int family;          /* AF_INET6 or AF_INET */
};

struct prefix {
	struct address base; /* its host bits are zero */
	unsigned int length; /* in the family's own bits */
};

enum {
	MAC_TEXT_SIZE = sizeof("00:00:00:00:00:00"),
	ADDRESS_TEXT_SIZE = INET6_ADDRSTRLEN,
	PREFIX_TEXT_SIZE = ADDRESS_TEXT_SIZE + sizeof("/128"),
};

/* ff02::1 */
extern const struct address address_all_nodes;

/* `bytes` holds 16 or 4 bytes in network order, with any alignment. */
struct address address_from(int family, const void *bytes);
const uint8_t *address_bytes(const struct address *address);
size_t address_size(const struct address *address);

bool address_parse(struct address *address, const char *text);
const char *address_format(const struct address *address, char text[ADDRESS_TEXT_SIZE]);
json_t *json_address(const struct address *address);

bool address_equal(const struct address *a, const struct address *b);
/* Orders IPv6 before IPv4, and then by value. */
int address_compare(const struct address *a, const struct address *b);

bool address_is_unspecified(const struct address *address);
bool address_is_loopback(const struct address *address);   /* ::1 and 127/8 */
bool address_is_link_local(const struct address *address); /* fe80::/10 and 169.254/16 */
bool address_is_multicast(const struct address *address);

/* The flag of a Node Addresses query under which it is listed, or 0. */
uint16_t address_scope_flag(const struct address *address);

/* The group in which an IPv6 address is solicited. That of such a group is the group itself. */
struct address address_solicited_group(const struct address *address);

/* The network of `length` bits that holds `address`. */
struct prefix prefix_around(const struct address *address, unsigned int length);
/* Reads ADDRESS or ADDRESS/LENGTH. Set host bits are an error, since they hint at a typo. */
int prefix_parse(struct prefix *prefix, const char *text, struct error *error);
const char *prefix_format(const struct prefix *prefix, char text[PREFIX_TEXT_SIZE]);
bool prefix_contains(const struct prefix *prefix, const struct address *address);
bool prefix_equal(const struct prefix *a, const struct prefix *b);
/* The netmask, over all 128 bits of the mapped form. */
struct in6_addr prefix_mask(const struct prefix *prefix);

bool mac_parse(uint8_t mac[ETH_ALEN], const char *text);
const char *mac_format(const uint8_t mac[ETH_ALEN], char text[MAC_TEXT_SIZE]);

static inline bool mac_equal(const uint8_t a[ETH_ALEN], const uint8_t b[ETH_ALEN])
{
	return memcmp(a, b, ETH_ALEN) == 0;
}

/* Neither a group's nor zero. */
static inline bool mac_is_unicast(const uint8_t mac[ETH_ALEN])
{
	return !(mac[0] & 0x01) && !mac_equal(mac, (uint8_t[ETH_ALEN]){0});
}

/* Made up by software or an administrator, and so from no vendor's block. */
static inline bool mac_is_local(const uint8_t mac[ETH_ALEN])
{
	return mac[0] & 0x02;
}
