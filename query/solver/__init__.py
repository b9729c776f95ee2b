"""Objectives, constraints, searches and the certificate, for any problem. Start with `certify.py`."""
