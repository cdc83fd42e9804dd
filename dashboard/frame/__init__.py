"""What surrounds every page: router, masthead and sidebar."""
