"""This package has the filters for single images, with a module for each paper."""
