"""The pages that bring data in and out, and the specialist tools."""
