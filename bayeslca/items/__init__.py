"""What each class answers: a folder for each family, with its kernel."""
