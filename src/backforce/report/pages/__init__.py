"""The pages of the report, one for each verb."""
