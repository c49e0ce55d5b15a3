"""Leave a cassette untouched when a new recording differs from it only in generated values."""
