"""S(q,ω) of Z in the infinite transverse-field chain, from its fermions. It shares no code with mpisim.

H = -J ΣXX - h ΣZ is a sum over k of 2×2 blocks e_k·τ, with e_k = 2(h - J cos k, J sin k) in the plane (z, y), and Z is
τ_z. So Z_q takes a fermion from a level ±|e_k| to a level ±|e_{k+q}|. At infinite temperature each level is half full.
"""

import numpy as np


def structure_factor(coupling, field, wave_vectors, frequencies, resolution):
    """Returns [q, ω], with each line broadened into a Gaussian of width `resolution`."""
    k = 2 * np.pi * (np.arange(400) + 0.5) / 400

    def block(k):
        vector = 2 * (field - coupling * np.cos(k) + 1j * coupling * np.sin(k))
        return np.abs(vector), np.angle(vector)

    def lines(centres):
        offsets = np.asarray(frequencies)[:, None] - centres
        return np.sqrt(2 * np.pi) / resolution * np.exp(-((offsets / resolution) ** 2) / 2)

    rows = []
    for q in wave_vectors:
        (energy, angle), (other_energy, other_angle) = block(k), block(k + q)
        scattered = np.cos((angle + other_angle) / 2) ** 2
        within_a_band = lines(other_energy - energy) + lines(energy - other_energy)
        between_bands = lines(other_energy + energy) + lines(-other_energy - energy)
        rows.append((scattered * within_a_band + (1 - scattered) * between_bands).mean(axis=1) / 2)
    return np.array(rows)
