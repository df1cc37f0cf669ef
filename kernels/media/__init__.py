"""What happens to light between surfaces."""
