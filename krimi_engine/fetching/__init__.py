"""Downloads public prices and maps. It is the only code that calls out, and only when asked."""
