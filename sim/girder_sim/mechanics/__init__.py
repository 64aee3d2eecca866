"""The girder itself: what moves, and the potentiometers that watch it. Nothing here knows a wire format."""
