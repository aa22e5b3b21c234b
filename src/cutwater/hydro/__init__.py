"""The hydrothermal front end: a case directory becomes a `Problem`."""
