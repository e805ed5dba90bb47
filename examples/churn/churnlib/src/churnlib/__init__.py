"""What the team's training and its models share."""
