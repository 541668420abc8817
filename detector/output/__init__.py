"""What leaves the system: files, ASTERIX, and readers for other programs."""
