"""What the watches have shown. It decides nothing, and only watches and bookings write here."""
