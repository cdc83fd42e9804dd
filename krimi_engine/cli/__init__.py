"""The `krimi` command: one file per subcommand."""
