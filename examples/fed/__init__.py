"""The Federal Reserve Board's charge-off rates, scenarios and results."""
