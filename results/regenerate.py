"""Make the figures and tables of this folder from the notebooks: python results/regenerate.py [1 2 3]"""

import runpy
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent

# For each notebook: a file's stem, then the expressions for its figure and its table.
OUTPUTS = {
    "1_first_bound": [
        ("currents", "qopt.minimum_q(qopt.shapes.hemisphere(25), frequency='868MHz', unit='mm').plot()", None)
    ],
    "2_sphere": [("fig1_sphere", "figure", "bounds")],
    "3_cylinder": [("fig2_cylinder", "modes_figure", "by_ratio"), ("fig3_best_cylinder", "best_figure", "best")],
}

# In place of a notebook's own, which are chosen to be quick.
SETTINGS = {
    "3_cylinder": """
ratios = [0.1, 0.2, 0.35, 0.6, 1.0, 1.7, 3.0, 5.0, 10.0]
sizes, searched, order = [0.25, 0.5, 0.75, 1.0], ["h", "v"], 2
""",
}

SAVE = """
def save(stem, figure, table):
    import numpy as np

    if table is not None:
        values = np.column_stack(list(table.values()))
        np.savetxt(stem + ".csv", values, fmt="%.6g", delimiter=",", header=",".join(table), comments="")
    figure.savefig(stem + ".png", dpi=130)
    if table is not None:
        from PIL import Image

        # A line chart loses nothing on a palette, and takes a third of the space.
        Image.open(stem + ".png").convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(stem + ".png")
"""


def main(wanted: list[str]) -> None:
    execute = runpy.run_path(str(FOLDER.parent / "notebooks" / "run.py"))["execute"]
    for name, outputs in OUTPUTS.items():
        if name.startswith(tuple(wanted) or ""):
            calls = [f"save({str(FOLDER / stem)!r}, {figure}, {table})" for stem, figure, table in outputs]
            execute(name, "\n".join([SAVE, *calls]), SETTINGS.get(name))
            print("wrote", ", ".join(stem for stem, _, _ in outputs), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
