"""The backforce command."""
