"""Bridges to other tools and file formats. Importing this lets `as_set` read other packages' sets."""

from pwa_reach.exchange.pypolycontain_sets import read_pypolycontain
from pwa_reach.exchange.zonoopt_sets import read_zonoopt
from pwa_reach.sets.public import FOREIGN_READERS

FOREIGN_READERS.update(pypolycontain=read_pypolycontain, zonoopt=read_zonoopt)
