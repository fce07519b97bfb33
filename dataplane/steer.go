package dataplane

import "classifier/dataplane/internal/steer"

// RSSTableSize is how many of a hash's values the lcores share out.
const RSSTableSize = steer.TableSize

// RSSKey returns, at a size, the RSS key that gives both directions of a flow the
// same hash (Woo and Park, "Scalable TCP Session Monitoring with Symmetric
// Receive-side Scaling").
func RSSKey(size int) []byte { return steer.Key(size) }

// RSSOwner returns the lcore for a hash, or for an entry of a NIC's table.
func RSSOwner(hash uint32, lcores int) int { return steer.Owner(hash, lcores) }

// Toeplitz is the RSS hash. The key is at least four bytes longer than the input.
func Toeplitz(key, input []byte) (hash uint32) { return steer.Toeplitz(key, input) }

// handOver gives a datagram to the lcore that owns its flow, if that is another.
func (e *Engine) handOver(p *packet) bool {
	if e.owners == nil || !p.HasPorts || p.frame.Marks&onOwner != 0 {
		return false
	}
	return e.sendTo(p.frame, e.owners.Of(&p.flow.Wide, p.flow.Key.Ports), onOwner)
}

// sendTo marks a frame and hands it to an lcore. It reports false if that is this one.
func (e *Engine) sendTo(f *Frame, lcore uint8, mark Marks) bool {
	f.Marks |= mark
	if int(lcore) == e.opts.Lcore {
		return false
	}
	f.Fate, f.To = HandedOver, lcore
	return true
}
