"""A point that bounces between three unit discs, as a user would write its map."""

import math

import numpy as np

REGION = [(0, 6 * math.pi), (-1, 1)]
COUNTS = [0, 3, 2, 3, 6, 9, 18, 30]  # Words in three letters, no letter twice in a row.
THIRD = 2 * math.pi / 3


def bounce(s, p, distance=6.0):
    """s is 2 pi * the disc's number + the angle on it; p is the sine of the outgoing angle."""
    radius = distance / math.sqrt(3)
    centres = [radius * np.array([math.cos(k * THIRD), math.sin(k * THIRD)]) for k in range(3)]
    disc, angle = divmod(s, 2 * math.pi)
    disc = int(disc) % 3
    angle += THIRD * disc
    x = centres[disc] + [math.cos(angle), math.sin(angle)]
    v = np.array([math.cos(angle + math.asin(p)), math.sin(angle + math.asin(p))])
    for k in {0, 1, 2} - {disc}:
        ahead = (centres[k] - x) @ v
        gap = ahead * ahead - (centres[k] - x) @ (centres[k] - x) + 1
        if ahead > 0 and gap > 0:
            length = ahead - math.sqrt(gap)
            n = x + length * v - centres[k]
            landing = (math.atan2(n[1], n[0]) - THIRD * k) % (2 * math.pi)
            return 2 * math.pi * k + landing, n[0] * v[1] - n[1] * v[0]
    return math.nan, math.nan
