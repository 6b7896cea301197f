from qopt.geometry.surface import Surface


def bridged_gaps(scene, surface, gaps):
    return surface, gaps
