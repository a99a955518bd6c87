"""How rtfilter does beside its peers, on your machine and your footage: python -m bench --help"""
