"""I-V curves: what a sweep measures, how a healthy array behaves, and the signatures of faults."""
