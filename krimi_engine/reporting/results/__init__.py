"""What the public functions return: one class for each command, over one base."""
