"""Share prices and CDS spreads of 20 US financial firms."""
