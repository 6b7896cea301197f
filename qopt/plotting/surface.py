"""A surface as a notebook shows it."""

from qopt.geometry.surface import Surface, mesh_of
from qopt.messages import display
from qopt.plotting.meshes import surface_figure
from qopt.plotting.views import html, with_remarks


@display.html.register(Surface)
def surface_html(surface: Surface) -> str:
    mesh = mesh_of(surface)
    rows = [
        ("faces", f"{len(mesh.faces)}, {'flat' if mesh.degree == 1 else 'curved'}"),
        ("kind", "closed" if surface.closed else "open"),
        ("enclosing radius", f"{surface.radius:.6g}"),
    ]
    if surface.regions:
        rows.append(("regions", ", ".join(surface.regions)))
    return html(surface.name, with_remarks(rows, surface.warnings), surface_figure(mesh))
