"""Define the options that the command line and the service's settings file share, so that one parser reads both."""
