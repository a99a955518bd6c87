"""This package defines images and arrays, argument checks, value ranges and local statistics for all the others."""
