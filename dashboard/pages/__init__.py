"""One file per page, each with a function `show`. `frame/catalogue.py` lists them."""
