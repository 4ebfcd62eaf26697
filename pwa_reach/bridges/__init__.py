"""Our sets in, another tool's objects out, and back: a module per tool, and four that they share.

Start with `zonoopt_sets`, the shortest. Importing this lets `as_set` read other packages' sets.
"""

from pwa_reach.bridges.polytope_regions import read_polytope_package
from pwa_reach.bridges.pypolycontain_sets import read_pypolycontain
from pwa_reach.bridges.scipy_objects import read_scipy
from pwa_reach.bridges.shapely_shapes import read_shapely
from pwa_reach.bridges.zonoopt_sets import read_zonoopt
from pwa_reach.sets.public import FOREIGN_READERS

FOREIGN_READERS.update(
    polytope=read_polytope_package,
    pypolycontain=read_pypolycontain,
    scipy=read_scipy,
    shapely=read_shapely,
    zonoopt=read_zonoopt,
)
