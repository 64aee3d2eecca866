"""Puts a girder's controller together from the site file, its drivers and its part of the store."""

from collections.abc import Callable

from .hardware.line import Line
from .hardware.wiring import Wiring
from .motion.girder import Girder
from .motion.memory import Memory
from .site import Site


def build_girders(site: Site, open_line: Callable[[str, int], Line], memory: Callable[[str], Memory]) -> list[Girder]:
    wiring = Wiring(open_line)
    return [
        Girder(spec, site.geometry(spec), wiring.drive(spec), wiring.adcs(spec), memory(spec.prefix))
        for spec in site.girders
    ]
