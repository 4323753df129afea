"""A fit as a page for readers, and as tables for a spreadsheet."""
