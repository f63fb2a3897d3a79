// SPDX-License-Identifier: MIT
#include "worker/query_json.h"

#include "base/clock.h"
#include "base/json.h"
#include "wire/outcome_names.h"

static json_t *subject_to_json(const struct query *query)
{
	char text[NAME_TEXT_SIZE];

	if (query->subject.form == SUBJECT_ADDRESS)
		return json_address(&query->subject.address);
	if (query->subject.form == SUBJECT_NAME)
		return json_string(name_format(&query->subject.name, NAME_AS_ZONE_FILE, text));
	return json_null();
}

json_t *query_to_json(const char *path, uint64_t time_ns, const struct query *query,
		      enum ni_outcome outcome)
{
	uint64_t since_epoch = clock_read_ns(CLOCK_REALTIME) - (clock_ns() - time_ns);
	bool has_qtype = query->kind != NI_KIND_DOMAIN;
	json_t *event = json_object();

	json_object_set_new(event, "time", json_real((double)since_epoch / NS_PER_SECOND));
	json_object_set_new(event, "path", json_string(path));
	json_object_set_new(event, "source", json_address(&query->source));
	json_object_set_new(event, "destination", json_address(&query->destination));
	json_object_set_new(event, "type", json_string(kind_names[query->kind]));
	json_object_set_new(event, "qtype", has_qtype ? json_integer(query->qtype) : json_null());
	json_object_set_new(event, "flags", has_qtype ? json_integer(query->flags) : json_null());
	json_object_set_new(event, "subject", subject_to_json(query));
	json_object_set_new(event, "outcome", json_string(outcome_name(outcome)));
	json_object_set_new(event, "reason", json_string(outcome_meaning(outcome)));
	return event;
}
