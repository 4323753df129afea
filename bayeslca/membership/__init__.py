"""How rows come to be in classes."""
