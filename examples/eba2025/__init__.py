"""The banks of the EBA's 2025 transparency exercise."""
