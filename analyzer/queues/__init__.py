"""What was submitted, and when the program learned that it had completed."""
