"""The pages that compare and check the methods."""
