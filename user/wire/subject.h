/* SPDX-License-Identifier: MIT */
/* Whom a query asks about. */
#pragma once

#include "wire/address.h"
#include "wire/name.h"

struct subject {
	enum subject_form {
		SUBJECT_NONE, /* the query is about whichever node it is sent to */
		SUBJECT_ADDRESS,
		SUBJECT_NAME,
	} form;
	struct address address;
	struct name name;
};
