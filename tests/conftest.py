import os

from epicscorelibs.path import get_lib

from girder_sim.testing import use_loopback

use_loopback()
os.environ["PYEPICS_LIBCA"] = get_lib("ca")  # pyepics and aioca must share one libca
