"""From relabelled draws to class probabilities, tables and warnings."""
