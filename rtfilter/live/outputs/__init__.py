"""Where live frames go, besides the window: recordings, pipes and virtual cameras."""
