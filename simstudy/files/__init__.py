"""Files as people save them, into tables and back."""
