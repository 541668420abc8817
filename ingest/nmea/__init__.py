"""The radar's own position and heading, from NMEA 0183 over UDP or TCP."""
