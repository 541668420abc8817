"""One module a command; each defines `command` and imports heavy code only when it runs."""
