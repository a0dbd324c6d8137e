"""What each release offered and stored, in a folder per version. See `record`."""
