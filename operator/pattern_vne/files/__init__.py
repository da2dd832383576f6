"""Files as people save them. What is clear is read; what is ambiguous is refused with its file, line and cause."""
