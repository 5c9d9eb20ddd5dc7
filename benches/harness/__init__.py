"""What surrounds the daemon in a benchmark: meters, buses, a broker, observers."""
