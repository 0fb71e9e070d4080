"""The reader of case files. `file.load_case` hands each section to a module here."""
