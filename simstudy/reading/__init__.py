"""The frame reader: files as people save them, into tables of text and numbers."""
