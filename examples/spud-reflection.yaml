# For a place where a packet sent back would not reach its sender. Declarations
# for the sender travel onward, and the far end returns them. SPUDlib's sample
# client crashes on any path declaration, so do not use this with it.
version: 1
default: pass

spud:
  reflect: true
  mtu: 1280
