"""What the thickness of copper and a solder mask do to a track."""

import math


def change_by_coats(width: float, reach: float, copper: float, mask: float, contrast: float) -> float:
    """The relative change of the stored energies of a track whose field reaches so far, against a bare sheet.

    They go as ln(4 reach/w), and by Wheeler a thickness t widens it by Δw = (t/π)(1 + ln 4πw/t). A mask acts on the
    electric energy as such a layer, times the `contrast` (εr of the mask - 1)/(εr of the board + 1).
    """

    def widening(t: float) -> float:
        return t / math.pi * (1 + math.log(max(4 * math.pi * width / t, 1))) if t else 0.0

    return math.hypot(widening(copper), contrast * widening(2 * mask) / 2) / width / max(math.log(4 * reach / width), 1)
