"""From a survey to completed price tables. `run` has the steps: `prepared`, `methods`, `models`."""
