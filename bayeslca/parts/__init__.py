"""What a part of a model must give. No particular part is here."""
