"""A geoadditive hedonic model of house prices and rents."""
