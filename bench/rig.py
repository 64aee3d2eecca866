"""A Rig whose end is no news to aioca."""

from aioca import purge_channel_caches

from girder_sim import testing


class Rig(testing.Rig):
    def __exit__(self, *exception: object) -> None:
        purge_channel_caches()  # or libca reports each lost circuit in the middle of the table
        super().__exit__(*exception)
