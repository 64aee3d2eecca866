"""The path planner, and the controller of one girder. Nothing here knows EPICS or a wire format."""
