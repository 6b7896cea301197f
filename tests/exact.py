"""Answers that owe nothing to qopt: closed forms and published values."""

import numpy as np
from scipy.special import elliprd, gammaln, spherical_jn, spherical_yn

CUBE = 3.644305190, 1.638415713
"""Electric and magnetic polarizability of a unit cube (Helsing and Perfekt, 2013)."""

CYLINDER = {0.5: (5.461, 9.481), 1: (8.569, 7.044), 2: (7.975, 2.935)}
"""Axial and transverse electric polarizability over a³ by l/D, to about 1% (fits in Gustafsson's AntennaQ)."""

PLATE = 3.593, 1.315
"""The same for a 2:1 plate, along its long and its short side."""


def riccati(x):
    """x j1(x), x y1(x) and their derivatives."""
    j, y = spherical_jn(1, x), spherical_yn(1, x)
    return x * j, x * y, j + x * spherical_jn(1, x, True), y + x * spherical_yn(1, x, True)


def sphere_eigenvalues(x):
    """Characteristic numbers of the TM1 and TE1 modes."""
    j, y, dj, dy = riccati(x)
    return -dy / dj, -y / j


def sphere_air_core(x):
    """(Q_e, Q_m) of the TM1 and of the TE1 electric current, from X and k dX/dk."""
    j, y, dj, dy = riccati(x)
    ddj, ddy = (2 / x**2 - 1) * j, (2 / x**2 - 1) * y
    pairs = []
    for r, reactance, slope in ((dj**2, -dj * dy, -(ddj * dy + dj * ddy)), (j**2, -j * y, -(dj * y + j * dy))):
        pairs.append(((x * slope - reactance) / (2 * r), (x * slope + reactance) / (2 * r)))
    return pairs


def sphere_q(x, currents="equivalent", radiation="any"):
    if currents == "equivalent":
        single = np.cos(x) ** 2 / x**3 + np.sin(2 * x) / x**2
        return single - 1 / (2 * x**3) if radiation == "any" else single
    (tm_e, tm_m), (te_e, te_m) = sphere_air_core(x)
    if radiation == "any":
        share = (tm_e - tm_m) / (tm_e - tm_m + te_m - te_e)
        return tm_e + share * (te_e - tm_e)
    return tm_e if (radiation == "electric-dipole") == (currents == "electric") else te_m


def ellipsoid_polarizability(x, y, z):
    """The diagonals of both tensors, from the depolarisation factors. The arguments are full extents."""
    squares, volume = np.array([x, y, z]) ** 2 / 4, np.pi * x * y * z / 6
    factors = np.array([elliprd(*np.roll(squares, -i - 1)) for i in range(3)]) * volume / (4 * np.pi)
    return volume / factors, volume / (1 - factors)


def two_spheres_polarizability(distance, terms=400):
    """Along the line of two neutral unit spheres whose centres are a distance apart, by Legendre series."""
    n = np.arange(1, terms + 1)
    m = n[:, None]
    coupling = np.exp(gammaln(n + m + 1) - gammaln(n + 1) - gammaln(m + 1) - (n + m + 1) * np.log(distance))
    return 8 * np.pi * np.linalg.solve(np.eye(terms) - coupling, np.eye(terms)[0])[0]


def small_q(k, electric, magnetic, currents, radiation="any"):
    """The small-size limit from the principal polarizabilities."""
    electric, magnetic = np.atleast_1d(electric), np.atleast_1d(magnetic)
    pair = {"equivalent": [electric + magnetic] * 2, "electric": [electric, magnetic], "magnetic": [magnetic, electric]}
    tm, te = (tensor.max() for tensor in pair[currents])
    return 6 * np.pi / k**3 / {"any": tm + te, "electric-dipole": tm, "magnetic-dipole": te}[radiation]


def sphere_quadrupole_q(x):
    """The mean of Q_e and Q_m of a quadrupole with no field inside: Collin and Rothschild's, less x."""
    j, y, dj, dy = (f(2, x, slope) for slope in (False, True) for f in (spherical_jn, spherical_yn))
    electric, difference = 18 / x**5 + 6 / x**3 + 3 / x, -x * (j * (j + x * dj) + y * (y + x * dy))
    return electric - difference / 2 - x
