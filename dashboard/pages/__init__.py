"""The pages, grouped as the menu is. A page with helpers is a folder. Each page has `show()`."""
