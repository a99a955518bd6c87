"""Benchmarks of rtfilter beside its peers, on your own machine and footage: python -m bench --help"""
