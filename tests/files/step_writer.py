"""Small STEP and IGES files, written entity by entity."""

import numpy as np
from files.solids import CUBE_NODES, CUBE_QUADS

UNITS = {"mm": ".MILLI.", "m": "$"}


class Step:
    def __init__(self, unit="mm"):
        self.lines, self.origins = [], {}
        self.set_unit(unit)

    def set_unit(self, unit):
        """That of the parts and assemblies that follow."""
        length = self.add(f"(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT({UNITS.get(unit, '.MILLI.')},.METRE.))")
        if unit == "in":
            inch = self.add(f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),{length})")
            powers = self.add("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
            length = self.add(f"(CONVERSION_BASED_UNIT('INCH',{inch})LENGTH_UNIT()NAMED_UNIT({powers}))")
        angle = self.add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
        self.context = self.add(
            f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle}))"
            "REPRESENTATION_CONTEXT('',''))"
        )
        self.application = self.add("APPLICATION_CONTEXT('automotive design')")
        self.origin = self.frame()

    def add(self, entity):
        self.lines.append(f"#{len(self.lines) + 1}={entity};")
        return f"#{len(self.lines)}"

    def triple(self, kind, values):
        return self.add(f"{kind}('',({','.join(f'{x:.12E}' for x in values)}))")

    def point(self, at):
        return self.triple("CARTESIAN_POINT", at)

    def frame(self, at=(0, 0, 0), z=(0, 0, 1), x=(1, 0, 0)):
        axes = ",".join(self.triple("DIRECTION", axis) for axis in (z, x))
        return self.add(f"AXIS2_PLACEMENT_3D('',{self.point(at)},{axes})")

    def face(self, loop, surface):
        bound = self.add(f"FACE_BOUND('',{loop},.T.)")
        return self.add(f"ADVANCED_FACE('',({bound}),{surface},.T.)")

    def solid(self, name, faces):
        shell = self.add(f"CLOSED_SHELL('',({','.join(faces)}))")
        return self.add(f"MANIFOLD_SOLID_BREP('{name}',{shell})")

    def box(self, size, at=0.0, name=""):
        return self.solid(name, self.quads(size, at, CUBE_QUADS))

    def wall(self, size, at):
        """The side of a box that faces -y, as a sheet."""
        shell = self.add(f"OPEN_SHELL('',({self.quads(size, at, CUBE_QUADS[2:3])[0]}))")
        return self.add(f"SHELL_BASED_SURFACE_MODEL('',({shell}))")

    def quads(self, size, at, quads):
        nodes = CUBE_NODES * size + at
        vertices = [self.add(f"VERTEX_POINT('',{self.point(node)})") for node in nodes]
        edges, faces = {}, []
        for quad in quads.tolist():
            sides = []
            for start, end in zip(quad, quad[1:] + quad[:1], strict=True):
                a, b = sorted((start, end))
                if (a, b) not in edges:
                    along = self.add(f"VECTOR('',{self.triple('DIRECTION', nodes[b] - nodes[a])},1.)")
                    line = self.add(f"LINE('',{self.point(nodes[a])},{along})")
                    edges[a, b] = self.add(f"EDGE_CURVE('',{vertices[a]},{vertices[b]},{line},.T.)")
                sides.append(self.add(f"ORIENTED_EDGE('',*,*,{edges[a, b]},{'.T.' if a == start else '.F.'})"))
            x, y = CUBE_NODES[quad[1]] - CUBE_NODES[quad[0]], CUBE_NODES[quad[3]] - CUBE_NODES[quad[0]]
            plane = self.add(f"PLANE('',{self.frame(nodes[quad[0]], np.cross(x, y), x)})")
            faces.append(self.face(self.add(f"EDGE_LOOP('',({','.join(sides)}))"), plane))
        return faces

    def ball(self, radius, name=""):
        pole = self.add(f"VERTEX_POINT('',{self.point([0, 0, -radius])})")
        surface = self.add(f"SPHERICAL_SURFACE('',{self.frame()},{radius:.12E})")
        return self.solid(name, [self.face(self.add(f"VERTEX_LOOP('',{pole})"), surface)])

    def disc(self, radius):
        start = self.add(f"VERTEX_POINT('',{self.point([radius, 0, 0])})")
        circle = self.add(f"CIRCLE('',{self.frame()},{radius:.12E})")
        edge = self.add(f"EDGE_CURVE('',{start},{start},{circle},.T.)")
        side = self.add(f"ORIENTED_EDGE('',*,*,{edge},.T.)")
        face = self.face(self.add(f"EDGE_LOOP('',({side}))"), self.add(f"PLANE('',{self.frame()})"))
        shell = self.add(f"OPEN_SHELL('',({face}))")
        return self.add(f"SHELL_BASED_SURFACE_MODEL('',({shell}))")

    def part(self, name, *items, kind="ADVANCED_BREP_SHAPE_REPRESENTATION"):
        """The product's definition and its shape."""
        shape = self.add(f"{kind}('',({','.join([self.origin, *items])}),{self.context})")
        field = self.add(f"PRODUCT_CONTEXT('',{self.application},'mechanical')")
        product = self.add(f"PRODUCT('{name}','{name}','',({field}))")
        version = self.add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        stage = self.add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{self.application},'design')")
        definition = self.add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
        self.add(f"SHAPE_DEFINITION_REPRESENTATION({self.shape_of(definition)},{shape})")
        self.origins[shape] = self.origin
        return definition, shape

    def shape_of(self, definition):
        return self.add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")

    def assembly(self, name, *placed):
        """Each of `placed` is a part and a frame."""
        whole, whole_shape = self.part(name, *(frame for _, frame in placed), kind="SHAPE_REPRESENTATION")
        for (definition, shape), frame in placed:
            use = self.add(f"NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',{whole},{definition},$)")
            move = self.add(f"ITEM_DEFINED_TRANSFORMATION('','',{self.origins[shape]},{frame})")
            relation = self.add(
                f"(REPRESENTATION_RELATIONSHIP('','',{shape},{whole_shape})"
                f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION({move})SHAPE_REPRESENTATION_RELATIONSHIP())"
            )
            self.add(f"CONTEXT_DEPENDENT_SHAPE_REPRESENTATION({relation},{self.shape_of(use)})")

    def text(self):
        header = (
            "FILE_DESCRIPTION((''),'2;1');\nFILE_NAME('','',(''),(''),'','','');\nFILE_SCHEMA(('AUTOMOTIVE_DESIGN'));"
        )
        data = "\n".join(self.lines)
        return f"ISO-10303-21;\nHEADER;\n{header}\nENDSEC;\nDATA;\n{data}\nENDSEC;\nEND-ISO-10303-21;\n"


def iges_plate(unit, scale="1."):
    """A sheet of 3 by 2 as one spline surface."""
    flag = {"in": "1,2HIN", "mm": "2,2HMM", "m": "6,1HM"}[unit]
    fields = [("128", "1", *"000000", "00000000"), ("128", "0", "0", "2", "0", "", "", "", "0")]
    numbers = [
        "128,1,1,1,1,0,0,1,0,0,0.,0.,1.,1.,0.,0.,1.,1.,1.,1.,1.,1.,",
        "0.,0.,0.,3.,0.,0.,0.,2.,0.,3.,2.,0.,0.,1.,0.,1.;",
    ]
    sections = {
        "S": [""],
        "G": [
            f",,1Ha,1Ha,1Ha,1Ha,32,308,15,308,15,1Ha,{scale},{flag},1,0.01,",
            "15H20200101.000000,1E-07,3.,1Ha,1Ha,11,0;",
        ],
        "D": ["".join(field.rjust(8) for field in row) for row in fields],
        "P": [f"{row:64}{1:8}" for row in numbers],
    }
    sections["T"] = ["".join(f"{key}{len(rows):7}" for key, rows in sections.items())]
    return "".join(f"{row:72}{key}{i:7}\n" for key, rows in sections.items() for i, row in enumerate(rows, 1))
