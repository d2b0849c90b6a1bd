"""The equations that project banks' income statements."""
