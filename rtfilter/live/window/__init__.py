"""The desktop window, which is a client of the controller.

To add a key, add a row to `controls.BINDINGS`; the help is drawn from that table.
"""
