"""Adds the one form in which the numerics see any system: a `Model`, which maps a region.

A formula and a black box are models here. A flow becomes one in `_flows`.
"""
