"""What some features cost: finite faults, surveys, ranks, the time warp and site response."""
