"""`krimi disaggregate`: the figures of large regions, broken down to their districts."""
