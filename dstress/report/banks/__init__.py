"""The list of all banks, and a page for each, which the reader's browser draws."""
