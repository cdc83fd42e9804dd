"""From completed price tables to index numbers and their uncertainty."""
