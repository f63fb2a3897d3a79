/* SPDX-License-Identifier: MIT */
/* Ethernet addresses. */
#pragma once

#include <net/ethernet.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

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
