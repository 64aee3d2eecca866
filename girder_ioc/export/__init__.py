"""Files for a site's other tools, all written from the one PV table. Nothing here opens a port or the store."""

NOTICE = "Written by girder-ioc export. Change the site file and export again, rather than editing this."
