"""Find, and prove, the unstable periodic orbits of chaotic systems."""

from upo import method, systems
from upo._api import VERSION as __version__
from upo._api import find_cycles
from upo._errors import IncompleteWarning, Interrupted, SlowWarning
from upo._system.system import Flow, Map
