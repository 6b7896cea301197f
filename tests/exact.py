"""Answers that owe nothing to qopt: closed forms and published values."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import elliprd, gammaln, roots_jacobi, spherical_jn, spherical_yn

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


def _tm_energy(n, x):
    """4ωW^e by Table I of the equivalent currents of a TM wave of degree n, and 2P, both for unit tangential E."""
    j, y = x * spherical_jn(n, x), x * spherical_yn(n, x)
    dj, dy = j / x + x * spherical_jn(n, x, True), y / x + x * spherical_yn(n, x, True)
    ddj, ddy = (n * (n + 1) / x**2 - 1) * j, (n * (n + 1) / x**2 - 1) * y
    xe_of_j, xm_of_m = (dj * dy - x * (ddj * dy + dj * ddy)) / 2, -(j * y + x * (dj * y + j * dy)) / 2
    kc, ki = x * (ddj * y + 2 * dj * dy + j * ddy) / 2, -dj * j
    i, m = j - 1j * y, 1j * (dj - 1j * dy)
    energy = xe_of_j * abs(i) ** 2 + xm_of_m * abs(m) ** 2 + kc * (i.conj() * m).imag + ki * (i.conj() * m).real
    return energy / abs(m) ** 2, 1 / abs(m) ** 2


def cap_q(x, rim, terms=2000):
    """The lowest Q_e of TM waves about z from a metal sphere whose E_θ is free where cos θ > rim.

    E_θ is expanded in functions with the singularity of an edge. A wave of high degree n stores x/n.
    """
    t, weights = roots_jacobi(terms, 0, -0.5)
    z = rim + (1 - rim) * (1 + t) / 2
    fields = np.polynomial.legendre.legvander(t, 7) * ((1 - z**2) * weights)[:, None]
    n, slopes = np.arange(1, terms + 1), [np.zeros(terms), np.ones(terms)]
    for degree in n[:-1]:  # The derivatives of the Legendre polynomials.
        slopes.append(((2 * degree + 1) * z * slopes[-1] - (degree + 1) * slopes[-2]) / degree)
    amplitudes = np.array(slopes[1:]) @ fields * np.sqrt((2 * n + 1) / (n * (n + 1)))[:, None]
    energy, power = x / n, np.zeros(terms)
    energy[:12], power[:12] = _tm_energy(n[:12], x)
    energy[terms // 2 :] *= 2  # The terms fall as 1/n², so the tail equals the last half.
    return 1 / eigh(amplitudes.T * power @ amplitudes, amplitudes.T * energy @ amplitudes, eigvals_only=True)[-1]


def cored_sphere(x, permittivity, permeability, radiation):
    """Q of a dipole current on a sphere with a core, and 2ωW^e/P of the core alone.

    The core holds the exact energy of its standing wave. Outside, it is the paper's for no field inside.
    """
    size, is_tm = x * np.sqrt(permittivity * permeability), radiation == "electric-dipole"
    (j, y, dj, dy), (j1, _, dj1, _) = riccati(x), riccati(size)
    t, weights = np.polynomial.legendre.leggauss(60)
    psi, _, slope, _ = riccati(size * (t + 1) / 2)
    # The integrals over the core of the field that has no radial part, and of the other one.
    transverse, other = size / 2 * weights @ np.transpose([psi**2, slope**2 + 8 * (psi / size / (t + 1)) ** 2])
    scale = np.sqrt(permittivity / permeability) * ((dj**2 + dy**2) / dj1**2 if is_tm else (j**2 + y**2) / j1**2)
    electric, magnetic = scale * np.array([other, transverse] if is_tm else [transverse, other])
    larger = sphere_q(x, "equivalent", radiation)
    outer_e, outer_m = (larger, larger - 1 / x**3) if is_tm else (larger - 1 / x**3, larger)
    return max(outer_e + electric, outer_m + magnetic), electric


def mie_dipoles(x, permittivity, permeability):
    """Mie's a1 and b1, for the time factor exp(jωt)."""
    (j, y, dj, dy), (j1, _, dj1, _) = riccati(x), riccati(x * np.sqrt(permittivity * permeability + 0j))
    ratios = np.sqrt(permittivity / permeability + 0j) ** np.array([1, -1])
    return (ratios * j1 * dj - j * dj1) / (ratios * j1 * (dj - 1j * dy) - (j - 1j * y) * dj1)


def layered_sphere(x, layers):
    """Q of a TM1 current on concentric dielectrics, given from the centre as (outer radius / a, εr), as above."""
    t, weights = np.polynomial.legendre.leggauss(60)
    inner, field, electric = 0.0, None, 0.0
    for outer, permittivity in layers:
        n = np.sqrt(permittivity)
        # r H = ψ and r E = ψ'/n are continuous, where ψ is a mix of both Riccati-Bessel functions of n k r.
        mix = (1, 0) if field is None else np.linalg.solve(np.reshape(riccati(n * x * inner), (2, 2)), field * [1, n])
        radii = np.r_[inner + (outer - inner) * (t + 1) / 2, outer]
        psi, slope = np.einsum("abr,b->ar", np.reshape(riccati(n * x * radii), (2, 2, -1)), mix)
        electric += x * (outer - inner) / 2 * weights @ (slope**2 + 2 * (psi / (n * x * radii)) ** 2)[:-1]
        inner, field = outer, np.array([psi[-1], slope[-1] / n])
    _, _, dj, dy = riccati(x)
    return sphere_q(x, "equivalent", "electric-dipole") + electric * (dj**2 + dy**2) / field[1] ** 2
