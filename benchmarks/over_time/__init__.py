"""What repacking saves while pods come and go, and how many moves it takes."""
