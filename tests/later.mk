# SPDX-License-Identifier: MIT
#
# A copy of the program with one more counter, as a later release might have: what policy denies is
# counted as "extra", in the first spare counter. tests/wire/test_new_counter.py lets it take over.

LATER := $(BUILD)/later
LATER_SOURCES := Makefile bpf include tools user

test-tools: $(LATER)/build/nixdp

# The edited files keep their times, so that little is built again.
$(LATER)/build/nixdp: $(BUILD)/nixdp
	$(RM) -r $(addprefix $(LATER)/,$(LATER_SOURCES)) && mkdir -p $(LATER)
	cp -a $(LATER_SOURCES) $(LATER)
	sed -i '/^\tX(.*")$$/s/$$/ X(EXTRA, extra, "made up")/' $(LATER)/include/ni_outcomes.h
	sed -i s/NI_DENIED/NI_EXTRA/ $(LATER)/user/rules/rulebook.c
	for file in include/ni_outcomes.h user/rules/rulebook.c; do touch -r $$file $(LATER)/$$file; done
	$(MAKE) -C $(LATER) BUILD=build WERROR= CFLAGS=-O0 FORTIFY= >$(LATER)/log 2>&1 || \
		{ cat $(LATER)/log; exit 1; }
