"""`sample`: what happens before and after ``pm.sample``."""
