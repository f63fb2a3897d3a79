// SPDX-License-Identifier: MIT
#include "wire/address.h"

#include <arpa/inet.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"
#include "ni_wire.h"

enum {
	MAPPED_OFFSET = sizeof(struct in6_addr) - sizeof(struct in_addr),
	SOLICITED_PREFIX_SIZE = 13,
	IPV4_LINK_LOCAL_NET = 169 << 8 | 254,
};

const struct address address_all_nodes = {{.s6_addr = {0xff, 0x02, [15] = 0x01}}, AF_INET6};

struct address address_from(int family, const void *bytes)
{
	struct address address = {.family = family};

	if (family == AF_INET) {
		address.in6.s6_addr16[5] = UINT16_MAX;
		memcpy(&address.in6.s6_addr[MAPPED_OFFSET], bytes, sizeof(struct in_addr));
	} else {
		memcpy(&address.in6, bytes, sizeof(address.in6));
	}
	return address;
}

const uint8_t *address_bytes(const struct address *address)
{
	return &address->in6.s6_addr[address->family == AF_INET ? MAPPED_OFFSET : 0];
}

size_t address_size(const struct address *address)
{
	return address->family == AF_INET ? sizeof(struct in_addr) : sizeof(struct in6_addr);
}

bool address_parse(struct address *address, const char *text)
{
	int family = strchr(text, ':') ? AF_INET6 : AF_INET;
	struct in6_addr bytes;

	if (inet_pton(family, text, &bytes) != 1)
		return false;
	*address = address_from(family, &bytes);
	return true;
}

const char *address_format(const struct address *address, char text[ADDRESS_TEXT_SIZE])
{
	return inet_ntop(address->family, address_bytes(address), text, ADDRESS_TEXT_SIZE);
}

json_t *json_address(const struct address *address)
{
	char text[ADDRESS_TEXT_SIZE];

	return json_string(address_format(address, text));
}

bool address_equal(const struct address *a, const struct address *b)
{
	return a->family == b->family && IN6_ARE_ADDR_EQUAL(&a->in6, &b->in6);
}

int address_compare(const struct address *a, const struct address *b)
{
	if (a->family != b->family)
		return a->family == AF_INET6 ? -1 : 1;
	return memcmp(a->in6.s6_addr, b->in6.s6_addr, sizeof(a->in6.s6_addr));
}

static uint32_t ipv4_value(const struct address *address)
{
	return ntohl(address->in6.s6_addr32[3]);
}

bool address_is_unspecified(const struct address *address)
{
	if (address->family == AF_INET)
		return ipv4_value(address) == INADDR_ANY;
	return IN6_IS_ADDR_UNSPECIFIED(&address->in6);
}

bool address_is_loopback(const struct address *address)
{
	if (address->family == AF_INET)
		return ipv4_value(address) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
	return IN6_IS_ADDR_LOOPBACK(&address->in6);
}

bool address_is_link_local(const struct address *address)
{
	if (address->family == AF_INET)
		return ipv4_value(address) >> IN_CLASSB_NSHIFT == IPV4_LINK_LOCAL_NET;
	return IN6_IS_ADDR_LINKLOCAL(&address->in6);
}

bool address_is_multicast(const struct address *address)
{
	if (address->family == AF_INET)
		return IN_MULTICAST(ipv4_value(address));
	return IN6_IS_ADDR_MULTICAST(&address->in6);
}

uint16_t address_scope_flag(const struct address *address)
{
	if (address_is_loopback(address))
		return 0;
	if (address->family == AF_INET)
		return NI_FLAG_COMPAT;
	/* These belong under C, which gives the IPv4 address itself. A sit device has them. */
	if (IN6_IS_ADDR_V4COMPAT(&address->in6) || IN6_IS_ADDR_V4MAPPED(&address->in6))
		return 0;
	if (IN6_IS_ADDR_LINKLOCAL(&address->in6))
		return NI_FLAG_LINK_LOCAL;
	return IN6_IS_ADDR_SITELOCAL(&address->in6) ? NI_FLAG_SITE_LOCAL : NI_FLAG_GLOBAL;
}

struct address address_solicited_group(const struct address *address)
{
	struct address group = {{.s6_addr = {0xff, 0x02, [11] = 0x01, 0xff}}, AF_INET6};

	memcpy(&group.in6.s6_addr[SOLICITED_PREFIX_SIZE],
	       &address->in6.s6_addr[SOLICITED_PREFIX_SIZE],
	       sizeof(group.in6) - SOLICITED_PREFIX_SIZE);
	return group;
}

static size_t mapped_length(const struct prefix *prefix)
{
	return prefix->length + (prefix->base.family == AF_INET ? MAPPED_OFFSET * CHAR_BIT : 0);
}

struct in6_addr prefix_mask(const struct prefix *prefix)
{
	size_t bits = mapped_length(prefix);
	struct in6_addr mask = {0};

	memset(mask.s6_addr, UINT8_MAX, bits / CHAR_BIT);
	if (bits % CHAR_BIT)
		mask.s6_addr[bits / CHAR_BIT] = (uint8_t) ~(UINT8_MAX >> bits % CHAR_BIT);
	return mask;
}

struct prefix prefix_around(const struct address *address, unsigned int length)
{
	struct prefix prefix = {*address, length};
	struct in6_addr mask = prefix_mask(&prefix);

	for (size_t i = 0; i < sizeof(mask.s6_addr); i++)
		prefix.base.in6.s6_addr[i] &= mask.s6_addr[i];
	return prefix;
}

int prefix_parse(struct prefix *prefix, const char *text, struct error *error)
{
	size_t address_length = strcspn(text, "/");
	char buffer[PREFIX_TEXT_SIZE] = "";
	struct address address;
	uint64_t length;
	size_t bits;

	if (address_length < sizeof(buffer))
		memcpy(buffer, text, address_length);
	if (!address_parse(&address, buffer))
		return fail(error, "not an address or a prefix such as 2001:db8::/32");
	length = bits = address_size(&address) * CHAR_BIT;
	if (text[address_length] && !text_to_number(text + address_length + 1, bits, &length))
		return fail(error, "the prefix length must be a number from 0 to %zu", bits);
	*prefix = prefix_around(&address, (unsigned int)length);
	if (!address_equal(&prefix->base, &address))
		return fail(error, "bits are set beyond the prefix length; did you mean %s?",
			    prefix_format(prefix, buffer));
	return 0;
}

const char *prefix_format(const struct prefix *prefix, char text[PREFIX_TEXT_SIZE])
{
	char base[ADDRESS_TEXT_SIZE];

	snprintf(text, PREFIX_TEXT_SIZE, "%s/%u", address_format(&prefix->base, base),
		 (uint8_t)prefix->length);
	return text;
}

/* The control plane calls this for each rule and query, so it stops at the first difference. */
bool prefix_contains(const struct prefix *prefix, const struct address *address)
{
	size_t bits = mapped_length(prefix);

	if (address->family != prefix->base.family)
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(address->in6.s6_addr32); i++) {
		uint32_t different =
			ntohl(address->in6.s6_addr32[i] ^ prefix->base.in6.s6_addr32[i]);

		if (different)
			return i * 32 + __builtin_clz(different) >= bits;
	}
	return true;
}

bool prefix_equal(const struct prefix *a, const struct prefix *b)
{
	return a->length == b->length && address_equal(&a->base, &b->base);
}

const char *mac_format(const uint8_t mac[ETH_ALEN], char text[MAC_TEXT_SIZE])
{
	snprintf(text, MAC_TEXT_SIZE, "%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2],
		 mac[3], mac[4], mac[5]);
	return text;
}

/* ether_aton_r() overlooks what follows the last pair of digits. */
bool mac_parse(uint8_t mac[ETH_ALEN], const char *text)
{
	for (size_t i = 0; i < ETH_ALEN; i++, text += strlen("00:")) {
		if (strspn(text, "0123456789abcdefABCDEF") != 2 ||
		    text[2] != (i < ETH_ALEN - 1 ? ':' : '\0'))
			return false;
		mac[i] = (uint8_t)strtoul(text, NULL, 16);
	}
	return true;
}
