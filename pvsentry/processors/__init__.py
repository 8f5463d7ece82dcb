"""One processor for each kind of event: state and a batch of events in, results and alerts out."""
