"""What passes between the stages, and what they give out."""
