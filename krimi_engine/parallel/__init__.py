"""Where independent tasks run: threads, worker processes or a cluster."""
