// SPDX-License-Identifier: MIT
#include "config/settings.h"

#include <stdlib.h>

void settings_free(struct settings *settings)
{
	free(settings->user);
	free(settings->config_path);
	free(settings->proxy_path);
	proxy_free(settings->proxy);
	*settings = (struct settings){0};
}
