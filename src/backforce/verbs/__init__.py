"""A study in, a result out: one module for each verb."""
