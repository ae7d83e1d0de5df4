"""What a data file records about its columns beside their values, and what that means."""
