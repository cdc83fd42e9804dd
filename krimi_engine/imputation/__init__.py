"""From a survey to completed price tables: one file per method, behind one registry."""
