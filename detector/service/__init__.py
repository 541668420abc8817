"""The running service: sockets, metrics, health and checkpoints."""
