package hello

// IsEarlyData reports whether a UDP payload starts with a 0-RTT packet of a version whose hellos
// can be read. Such a packet follows a hello, but the network may deliver it first.
func IsEarlyData(payload []byte) bool { return kindOf(payload) == kindEarlyData }
