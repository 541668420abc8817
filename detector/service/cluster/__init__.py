"""Many radars on Ray: a service for each feed in an actor, behind one fixed address."""
