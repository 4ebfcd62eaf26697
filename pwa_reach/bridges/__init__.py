"""Our sets in, another tool's objects out, and back: a module per tool, and three that they share.

Start with `zonoopt_sets`, the shortest. Importing this lets `as_set` read other packages' sets.
"""

from pwa_reach.bridges.pypolycontain_sets import read_pypolycontain
from pwa_reach.bridges.zonoopt_sets import read_zonoopt
from pwa_reach.sets.public import FOREIGN_READERS

FOREIGN_READERS.update(pypolycontain=read_pypolycontain, zonoopt=read_zonoopt)
