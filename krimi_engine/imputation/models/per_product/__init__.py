"""The thesis's models, which take each product on its own. `model` is the way in."""
