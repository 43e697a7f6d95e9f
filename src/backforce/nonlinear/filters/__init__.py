"""Extended and unscented filters for states, parameters and forces."""
