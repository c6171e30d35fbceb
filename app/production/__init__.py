"""What a farm produced and lost, its availability, and the reports of both."""
