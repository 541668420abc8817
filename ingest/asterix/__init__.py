"""ASTERIX: radar video in (CAT240), plots and antenna marks out (CAT048, CAT034)."""
