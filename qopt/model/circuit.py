"""The gaps of a structure, closed by lumped parts and by the loads of its other ports, at one frequency or many."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Complex

from qopt.inputs.units import ETA0
from qopt.model.driven import GapForms, GapMatrix
from qopt.runtime.arrays import Array, Real
from qopt.runtime.tracing import namespace

Volts: TypeAlias = Complex[Array, "*frequencies gaps"]


class Load(NamedTuple):
    """What closes a gap, in ohms."""

    impedance: Any
    slope: Any = 0.0
    """ω dZ/dω."""
    w_e: Any = 0.0
    w_m: Any = 0.0
    """4ωW^e and 4ωW^m at a current of 1 A."""

    @classmethod
    def of(
        cls, r: Real | None, inductance: Real | None, capacitance: Real | None, parallel: bool, omega: Any
    ) -> "Load":
        if not parallel:
            x_l, x_c = (
                (0.0 if inductance is None else omega * inductance),
                0.0 if capacitance is None else 1 / (omega * capacitance),
            )
            return cls((0.0 if r is None else r) + 1j * (x_l - x_c), 1j * (x_l + x_c), x_c, x_l)
        b_l, b_c = (
            (0.0 if inductance is None else 1 / (omega * inductance)),
            0.0 if capacitance is None else omega * capacitance,
        )
        y: Any = (0.0 if r is None else 1 / r) + 1j * (b_c - b_l)
        return cls(1 / y, -1j * (b_l + b_c) / y**2, b_c / abs(y) ** 2, b_l / abs(y) ** 2)


def in_siemens(forms: GapForms, ground: bool) -> GapForms:
    """Over a ground plane, half of each form belongs to the image.

    The conductance is taken from the powers, since at small ka it is far below the rounding of the susceptance.
    """
    admittance = (forms.radiated + forms.lost).real + 1j * forms.admittance.imag
    return GapForms(*(form / (ETA0 * (1 + ground)) for form in forms._replace(admittance=admittance)))


def voltages(admittance: GapMatrix, loads: Sequence[Load | None]) -> Complex[Array, "*frequencies gaps sources"]:
    """For one volt at each gap that has no load, in turn. At the others V = -Z I."""
    xp, is_source = namespace(admittance, loads), np.array([load is None for load in loads])
    zero = np.zeros(admittance.shape[:-2], complex)
    impedances = xp.stack([zero if load is None else zero + load.impedance for load in loads], axis=-1)
    one = np.eye(len(loads))
    return xp.linalg.solve(one + impedances[..., None] * admittance, zero[..., None, None] + one[:, is_source])


def _times(matrix: GapMatrix, volts: Volts) -> Volts:
    return (matrix @ volts[..., None])[..., 0]


def value_of(form: GapMatrix, volts: Volts) -> Any:
    """Vᴴ F V of a Hermitian form."""
    return (volts.conj() * _times(form, volts)).sum(axis=-1).real


class AtPort(NamedTuple):
    """The antenna as one port sees it."""

    impedance: Any
    q_e: Any
    q_m: Any
    """2ωW^e and 2ωW^m over the accepted power."""
    efficiency: Any
    volts: Volts


def at_port(forms: GapForms, loads: Sequence[Load | None]) -> AtPort:
    """From forms in siemens, when all gaps but one have a load."""
    volts = voltages(forms.admittance, loads)[..., 0]
    amperes = _times(forms.admittance, volts).T
    radiated, lost, w_e, w_m = (value_of(form, volts) for form in forms[1:])
    for load, square in zip(loads, (amperes * amperes.conj()).real, strict=True):
        if load is not None:
            lost, w_e, w_m = lost + square * load.impedance.real, w_e + square * load.w_e, w_m + square * load.w_m
    accepted, source = radiated + lost, [load is None for load in loads].index(True)
    return AtPort(
        1 / (accepted + 1j * amperes[source].imag), w_e / accepted, w_m / accepted, radiated / accepted, volts
    )


def lost_in_loads(forms: GapForms, loads: Sequence[Load | None], port: AtPort) -> list[Any]:
    """Twice the power that each gap's load takes."""
    pairs = zip(loads, _times(forms.admittance, port.volts).T, strict=True)
    return [abs(current) ** 2 * (0 if load is None else load.impedance.real) for load, current in pairs]


def impedance_slope(forms: GapForms, by_frequency: GapMatrix, loads: Sequence[Load | None], port: AtPort) -> Any:
    """ω dZ/dω at a port, from ω dY/dω of the gaps. The admittance is stationary in their voltages."""
    amperes = _times(forms.admittance, port.volts).T
    of_loads = sum(load.slope * current**2 for load, current in zip(loads, amperes, strict=True) if load is not None)
    return -((port.volts * _times(by_frequency, port.volts)).sum(axis=-1) - of_loads) * port.impedance**2


def scattering(admittance: GapMatrix, loads: Sequence[Load | None], reference: float) -> np.ndarray:
    """S = (1 + Z₀Y)⁻¹ (1 - Z₀Y), where Y is the admittance between the gaps that have no load."""
    between = reference * (admittance @ voltages(admittance, loads))[..., [load is None for load in loads], :]
    one = np.eye(between.shape[-1])
    return np.linalg.solve(one + between, one - between)
