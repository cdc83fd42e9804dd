"""From quotes to the observed prices and their sampling errors, alike for all models."""
