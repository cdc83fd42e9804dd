"""A study is all that the user has decided, and settings.json is its stored form."""
