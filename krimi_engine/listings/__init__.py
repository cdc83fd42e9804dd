"""What the models of located prices share: safe attributes, the reach of the data, and checks of a result."""
