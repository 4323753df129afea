"""Files and tables in; items, codes and patterns out."""
