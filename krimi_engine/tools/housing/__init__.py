"""`krimi hedonic`: house prices and rents by date, place and features."""
