// SPDX-License-Identifier: MIT
/*
 * Preloaded, it makes each veth or card named eth* pass for a NIC that no test machine has. It
 * changes only what the kernel says of the link, so programs are still attached for real.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>

#define REAL(function) ((typeof(&(function)))dlsym(RTLD_NEXT, #function))

enum {
	NETDEV_XDP_FEATURES = 3,
	XDP_BASIC_AND_SEND = 0x05,
};

/* The file that $DISGUISE names. It is mapped, so it may change, and a worker need not open it. */
static const struct {
	char driver[32];
	uint32_t vfs;
} * nic;

static int generic_socket = -1;
static bool asked_for_vfs;

__attribute__((constructor)) static void map_file(void)
{
	const char *path = getenv("DISGUISE");
	int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;

	nic = mmap(NULL, sizeof(*nic), PROT_READ, MAP_SHARED, fd, 0);
	if (nic == MAP_FAILED)
		abort();
}

static bool is_disguised(const char *name)
{
	return strncmp(name, "eth", 3) == 0;
}

int ioctl(int fd, unsigned long request, ...)
{
	struct ethtool_channels *channels;
	struct ethtool_drvinfo *info;
	struct ifreq *link;
	va_list arguments;
	int result;

	va_start(arguments, request);
	link = va_arg(arguments, void *);
	va_end(arguments);
	result = REAL(ioctl)(fd, request, link);
	if (result || request != SIOCETHTOOL || !is_disguised(link->ifr_name))
		return result;
	info = (void *)link->ifr_data;
	channels = (void *)link->ifr_data;
	if (info->cmd == ETHTOOL_GDRVINFO)
		memcpy(info->driver, nic->driver, sizeof(info->driver));
	if (channels->cmd == ETHTOOL_GCHANNELS && strcmp(nic->driver, "ena") == 0)
		*channels = (struct ethtool_channels){.max_combined = channels->max_tx,
						      .combined_count = channels->tx_count};
	return 0;
}

int socket(int domain, int type, int protocol)
{
	int fd = REAL(socket)(domain, type, protocol);

	if (domain == AF_NETLINK && protocol == NETLINK_GENERIC)
		generic_socket = fd;
	else if (fd == generic_socket)
		generic_socket = -1;
	return fd;
}

static struct rtattr *find(const struct nlmsghdr *message, size_t header_size, int type)
{
	struct rtattr *each = (void *)((char *)NLMSG_DATA(message) + header_size);
	int left = (int)message->nlmsg_len - (int)NLMSG_LENGTH(header_size);

	for (; RTA_OK(each, left); each = RTA_NEXT(each, left))
		if (each->rta_type == type)
			return each;
	return NULL;
}

/* Nothing else is sent to an address of this size. */
ssize_t sendto(int fd, const void *buf, size_t n, int flags, __CONST_SOCKADDR_ARG addr,
	       socklen_t addr_len)
{
	const struct nlmsghdr *message = buf;
	const struct rtattr *mask = NULL;

	if (addr_len == sizeof(struct sockaddr_nl) && message->nlmsg_type == RTM_GETLINK)
		mask = find(message, sizeof(struct ifinfomsg), IFLA_EXT_MASK);
	asked_for_vfs = mask && *(uint32_t *)RTA_DATA(mask) & RTEXT_FILTER_VF;
	return REAL(sendto)(fd, buf, n, flags, addr, addr_len);
}

/* A NIC has no kind, and the number of its VFs is told only on request. */
static void disguise_link(const struct nlmsghdr *message)
{
	struct rtattr *name = find(message, sizeof(struct ifinfomsg), IFLA_IFNAME);
	struct rtattr *kind = find(message, sizeof(struct ifinfomsg), IFLA_LINKINFO);
	struct rtattr *unused = find(message, sizeof(struct ifinfomsg), IFLA_TXQLEN);

	if (!name || !is_disguised(RTA_DATA(name)))
		return;
	if (kind)
		kind->rta_type = IFLA_UNSPEC;
	if (asked_for_vfs && unused) {
		struct rtattr *real = find(message, sizeof(struct ifinfomsg), IFLA_NUM_VF);

		if (real)
			real->rta_type = IFLA_UNSPEC;
		unused->rta_type = IFLA_NUM_VF;
		memcpy(RTA_DATA(unused), &nic->vfs, sizeof(nic->vfs));
	}
}

/* It takes no frame in pieces. */
static void disguise_features(const struct nlmsghdr *message)
{
	struct rtattr *features = find(message, GENL_HDRLEN, NETDEV_XDP_FEATURES);

	if (features && RTA_PAYLOAD(features) == sizeof(uint64_t))
		memcpy(RTA_DATA(features), &(uint64_t){XDP_BASIC_AND_SEND}, sizeof(uint64_t));
}

ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
	ssize_t length = REAL(recvmsg)(fd, message, flags);
	int left = (int)length;

	if (length <= 0 || !message->msg_name || message->msg_flags & MSG_TRUNC ||
	    ((struct sockaddr *)message->msg_name)->sa_family != AF_NETLINK)
		return length;
	for (const struct nlmsghdr *each = message->msg_iov->iov_base; NLMSG_OK(each, left);
	     each = NLMSG_NEXT(each, left)) {
		if (fd == generic_socket)
			disguise_features(each);
		else if (each->nlmsg_type == RTM_NEWLINK)
			disguise_link(each);
	}
	return length;
}
