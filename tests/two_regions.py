"""A tank with two large regions. Its data come from the same outlines as shapes, at `fine`."""

import functools
from dataclasses import replace

import eit_fenicsx as eit

PLAIN = eit.Setup(eit.Disk(1.0), eit.Electrodes(16, 0.2, 0.01), eit.Protocol.standard(16))
_LEFT, _RIGHT = eit.Circle(0.42, -0.48, 0, 0.1), eit.Circle(0.35, 0.5, -0.1, 2.0)
TANK = replace(PLAIN, regions=[eit.Region("foam", 0.1, _LEFT), eit.Region("gel", 2.0, _RIGHT)])
BODY = eit.Phantom(0.5, [_LEFT, _RIGHT])
INSIDE, BESIDE = eit.Circle(0.15, -0.4, 0.15, 0.4), eit.Circle(0.15, 0.1, 0.5, 0.1)


@functools.cache
def model_of(setup, quality="default"):
    return eit.Model(setup, quality=quality)


@functools.cache
def frame(*shapes):
    return model_of(PLAIN, "fine").simulate(eit.Phantom(0.5, [*BODY.shapes, *shapes]))
