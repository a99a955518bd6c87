"""Filters for single images, a module for each paper."""
