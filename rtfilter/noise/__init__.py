"""What noise is and how much there is: its models, and measuring it in one image or through time."""
