# Filters nothing: for counting classes and listing flows on a link. Only
# malformed packets are dropped.
version: 1
default: pass
fragments: pass # also pieces whose first piece never comes
spud: {inactivity_timer: false} # add no packet of our own
