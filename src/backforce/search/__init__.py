"""Optuna and the objective, shared by tuning and placement."""
