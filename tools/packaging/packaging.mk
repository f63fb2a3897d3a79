# SPDX-License-Identifier: MIT
#
#   make install, make uninstall       under $(DESTDIR)$(PREFIX); neither touches /etc
#   make deb                           $(BUILD)/nixdp_VERSION_ARCHITECTURE.deb

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
DOCDIR ?= $(DATADIR)/doc/nixdp
UNITDIR ?= $(PREFIX)/lib/systemd/system
COMPLETIONDIR ?= $(DATADIR)/bash-completion/completions

PROGRAM := $(BUILD)/nixdp

INSTALLED_PROGRAM = "$(DESTDIR)$(BINDIR)/nixdp"
INSTALLED_LINK = "$(DESTDIR)$(SBINDIR)/nixdp"
INSTALLED_SERVICE = "$(DESTDIR)$(UNITDIR)/nixdp.service"
INSTALLED_UNIT = "$(DESTDIR)$(UNITDIR)/nixdp@.service"
INSTALLED_MAN8 = "$(DESTDIR)$(MANDIR)/man8/nixdp.8"
INSTALLED_MAN5 = "$(DESTDIR)$(MANDIR)/man5/nixdp.conf.5"
INSTALLED_COMPLETION = "$(DESTDIR)$(COMPLETIONDIR)/nixdp"
INSTALLED_EXAMPLE = "$(DESTDIR)$(DOCDIR)/examples/nixdp.conf"
INSTALLED_RULES = "$(DESTDIR)$(DOCDIR)/examples/nixdp.rules.yml"

# Filled in where it lands, so that `sudo make install` leaves nothing of root's in the build tree.
install_template = install -D -m 644 tools/packaging/$(1).in $(2) && \
	awk -f tools/packaging/settings.awk user/config/settings.def tools/packaging/$(1).in >$(2) && \
	sed -i -e '/^@SERVICE@$$/r tools/packaging/service.part' -e '/^@SERVICE@$$/d' \
	-e '/^@UNIT@$$/r tools/packaging/unit.part' -e '/^@UNIT@$$/d' \
	-e 's|@BINDIR@|$(BINDIR)|g' -e 's|@DOCDIR@|$(DOCDIR)|g' -e 's|@VERSION@|$(VERSION)|g' $(2)

.PHONY: install uninstall deb

install: $(PROGRAM)
	install -D -m 755 $< $(INSTALLED_PROGRAM)
	mkdir -p "$(DESTDIR)$(SBINDIR)"
	test "$(DESTDIR)$(SBINDIR)" -ef "$(DESTDIR)$(BINDIR)" || \
		ln -sfrT $(INSTALLED_PROGRAM) $(INSTALLED_LINK)
	$(call install_template,nixdp.service,$(INSTALLED_SERVICE))
	$(call install_template,nixdp@.service,$(INSTALLED_UNIT))
	$(call install_template,nixdp.8,$(INSTALLED_MAN8))
	$(call install_template,nixdp.conf.5,$(INSTALLED_MAN5))
	install -D -m 644 tools/packaging/completion.bash $(INSTALLED_COMPLETION)
	$(call install_template,nixdp.conf,$(INSTALLED_EXAMPLE))
	install -m 644 tools/packaging/nixdp.rules.yml $(INSTALLED_RULES)

uninstall:
	$(RM) $(INSTALLED_PROGRAM) $(INSTALLED_LINK) $(INSTALLED_SERVICE) $(INSTALLED_UNIT) \
		$(INSTALLED_MAN8) $(INSTALLED_MAN5) $(INSTALLED_COMPLETION) $(INSTALLED_EXAMPLE) \
		$(INSTALLED_RULES) "$(DESTDIR)$(DOCDIR)/licenses"
	rmdir "$(DESTDIR)$(DOCDIR)/examples" "$(DESTDIR)$(DOCDIR)" 2>/dev/null || true

deb:
	@tools/install-deps deb
	tools/packaging/build-deb $(VERSION) $(BUILD)
