// SPDX-License-Identifier: MIT
/*
 * The name client, with a made-up source that is not DNS and takes two rounds. The client is on
 * eth0, and the node is a socket on peer0.
 */
#include <stdio.h>
#include <unistd.h>

#include "host/socket.h"
#include "host/watcher.h"
#include "querier/sources.h"
#include "unit/check.h"
#include "unit/network.h"
#include "unit/sample.h"

#define NODE "192.0.2.2"
#define GROUP "224.0.0.200"

enum {
	PORT = 4000,
	WAIT_MS = 20000,
};

struct message {
	enum {
		WHICH_SERVICE,
		THIS_SERVICE,
		WHICH_HOST, /* has that service */
		THIS_HOST,  /* it goes to the group, with no id */
	} kind;
	uint16_t id;
	char service[16], host[16];
};

static struct inventory inventory;
static const struct link *eth0;
static struct notes notes;
static struct name_client names;
static union socket_address client_address;
static struct string reported;
static int node_fd;

/* A query's data is the service, in the second round. */
static void ask(struct name_client *client, const struct name_query *query)
{
	struct message message = {.kind = query->data ? WHICH_HOST : WHICH_SERVICE};
	struct name_query sent = *query;

	if (!name_client_remember(client, &sent))
		return;
	message.id = sent.id;
	snprintf(message.service, sizeof(message.service), "%s",
		 sent.data ? (char *)sent.data : "");
	name_client_send(client, &sent, &sent.address, &message, sizeof(message));
}

static void read_service(struct name_client *client, const struct name_packet *packet,
			 const struct message *message)
{
	const struct name_query *first = name_client_find(client, packet, message->id);
	struct name_query second;

	if (!first)
		return;
	second = *first;
	second.data = duplicate(message->service);
	ask(client, &second);
}

static void read_host(const struct name_client *client, const struct name_packet *packet,
		      const struct message *message)
{
	for (size_t i = 0; i < client->query_count; i++) {
		const struct name_query *query = &client->queries[i];
		struct name name = name_of(message->host);
		struct claim claim = {{query->address, packet->link->index},
				      &name,
				      .source = packet->source,
				      .sender = packet->sender};

		if (query->data && strcmp(query->data, message->service) == 0)
			client->report(&claim, client->context);
	}
}

static void read_packet(struct name_client *client, const struct name_packet *packet)
{
	struct message message;

	assert_int_equal(packet->size, sizeof(message));
	memcpy(&message, packet->bytes, sizeof(message));
	if (message.kind == THIS_SERVICE)
		read_service(client, packet, &message);
	else
		read_host(client, packet, &message);
}

static const struct name_source made_up = {
	.label = "made-up",
	.port = PORT,
	.reply_groups = {GROUP},
	.ask = ask,
	.read = read_packet,
	.release = free,
};

static void on_claim(const struct claim *claim, void *context)
{
	char name[NAME_TEXT_SIZE], address[ADDRESS_TEXT_SIZE], sender[ADDRESS_TEXT_SIZE];

	assert_int_equal(claim->at.link, eth0->index);
	string_append((struct string *)context, "; ", "%s is %s, says %s by %s",
		      address_format(&claim->at.address, address),
		      name_format(claim->name, NAME_AS_WORD, name),
		      address_format(&claim->sender, sender), claim->source->label);
}

static int open_node(uint16_t port)
{
	struct address address = address_of(NODE);
	union socket_address at = socket_address(&address, 0, port);
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	assert_int_equal(socket_set_int(fd, SOL_SOCKET, SO_BINDTOIFINDEX, network_index("peer0")),
			 0);
	assert_int_equal(bind(fd, &at.any, sizeof(at)), 0);
	return fd;
}

static int set_up(void **state)
{
	static const struct name_source *const sources[] = {&made_up, NULL};
	struct error error;

	if (network_enter(state) < 0)
		return -1;
	/* Both ends of the link are in this namespace. */
	network_set("ipv4/conf/all/accept_local", 1);
	network_set("ipv4/conf/all/rp_filter", 0);
	network_set("ipv4/conf/eth0/rp_filter", 0);
	network_set("ipv4/conf/peer0/rp_filter", 0);
	network_ip("address add 192.0.2.1/24 dev eth0\naddress add " NODE "/24 dev peer0");
	assert_succeeds(watcher_read_once(WATCH_ADDRESSES, &inventory, &error), error);
	eth0 = inventory_link(&inventory, network_index("eth0"));
	reported = (struct string){""};
	names = (struct name_client){sources, &inventory, &notes, .report = on_claim,
				     .context = &reported};
	assert_succeeds(name_client_open(&names, eth0, &error), error);
	node_fd = open_node(PORT);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	close(node_fd);
	name_client_close(&names);
	notes_free(&notes);
	inventory_free(&inventory);
	return 0;
}

static size_t ask_name(const char *text)
{
	return name_client_ask(&names,
			       (struct name_query){.link = eth0, .address = address_of(text)});
}

static struct message node_receive(void)
{
	socklen_t size = sizeof(client_address);
	struct message message;

	assert_true(wait_readable(node_fd, WAIT_MS));
	assert_int_equal(
		recvfrom(node_fd, &message, sizeof(message), 0, &client_address.any, &size),
		sizeof(message));
	return message;
}

/* Returns once the client has read it. Its first socket is for unicast, and its second the group's.
 */
static void node_send(int fd, struct message message)
{
	struct address group = address_of(GROUP);
	bool to_group = message.kind == THIS_HOST;
	union socket_address to = to_group ? socket_address(&group, 0, PORT) : client_address;

	assert_int_equal(sendto(fd, &message, sizeof(message), 0, &to.any, sizeof(to)),
			 sizeof(message));
	assert_true(wait_readable(names.sockets[to_group].fd, WAIT_MS));
	name_client_receive(&names);
}

static void a_reply_leads_to_a_second_round_that_is_answered_to_a_group(void **state)
{
	struct message question;

	(void)state;
	assert_int_equal(ask_name(NODE), 1);
	question = node_receive();
	assert_int_equal(question.kind, WHICH_SERVICE);

	node_send(node_fd, (struct message){THIS_SERVICE, question.id, "printer", ""});
	question = node_receive();
	assert_int_equal(question.kind, WHICH_HOST);
	assert_string_equal(question.service, "printer");
	assert_string_equal(reported.text, "");

	node_send(node_fd, (struct message){THIS_HOST, 0, "printer", "lobby"});
	assert_string_equal(reported.text, NODE " is lobby, says " NODE " by made-up");
	assert_int_equal(notes.count, 0);
}

static void a_reply_needs_the_id_and_the_port(void **state)
{
	int other_fd = open_node(PORT + 1);
	uint16_t id;

	(void)state;
	ask_name(NODE);
	id = node_receive().id;
	node_send(node_fd, (struct message){THIS_SERVICE, id ^ 1, "printer", ""});
	node_send(other_fd, (struct message){THIS_SERVICE, id, "printer", ""});
	assert_int_equal(names.packets_sent, 1);
	node_send(node_fd, (struct message){THIS_SERVICE, id, "printer", ""});
	assert_int_equal(names.packets_sent, 2);
	close(other_fd);
}

static void a_family_that_the_link_lacks_is_not_asked(void **state)
{
	(void)state;
	assert_int_equal(ask_name("fe80::2"), 0);
	assert_int_equal(notes.count, 0);
}

static void past_the_limit_nothing_is_sent_and_that_is_noted(void **state)
{
	(void)state;
	for (int i = 0; i < NAME_QUERIES_MAX; i++)
		assert_true(name_client_remember(&names, &(struct name_query){.source = &made_up}));
	assert_int_equal(ask_name(NODE), 0);
	assert_int_equal(notes.count, 1);
	assert_contains(notes.texts[0], "the limit on questions");
}

#define CLIENT_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLIENT_TEST(a_reply_leads_to_a_second_round_that_is_answered_to_a_group),
		CLIENT_TEST(a_reply_needs_the_id_and_the_port),
		CLIENT_TEST(a_family_that_the_link_lacks_is_not_asked),
		CLIENT_TEST(past_the_limit_nothing_is_sent_and_that_is_noted),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
