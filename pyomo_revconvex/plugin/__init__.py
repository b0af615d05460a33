"""The solver as Pyomo sees it: solver classes, options, results and the log."""
