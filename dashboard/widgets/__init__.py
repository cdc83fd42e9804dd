"""The pieces that pages are made of. They take messages, and show them in the reader's language."""
