"""A differential campaign: generated models, answered by the solver and by independent means."""
