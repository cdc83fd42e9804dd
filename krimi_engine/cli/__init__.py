"""The `krimi` command: the declared options as flags, and the dashboard's launcher."""
