package app

import "slices"

// byteSet is only used to build tables, never on an lcore.
type byteSet func(byte) bool

func anyByte(byte) bool { return true }

func between(low, high byte) byteSet {
	return func(b byte) bool { return low <= b && b <= high }
}

func oneOf(values ...byte) byteSet {
	return func(b byte) bool { return slices.Contains(values, b) }
}

// start is a way in which an app's payloads begin. Off the app's ports, its test
// sees only payloads that begin so.
type start struct {
	first, second byteSet
	// early marks a start that too many random payloads have. It does not take a
	// flow that has stayed unknown off the fast path.
	early bool
}

// startsOf returns one start for all of these words.
func startsOf(words ...string) []start {
	var first, second []byte
	for _, word := range words {
		first, second = append(first, word[0]), append(second, word[1])
	}
	return []start{{first: oneOf(first...), second: oneOf(second...)}}
}

const mostStarts = 64

// startTable has a bit for each start of each app.
type startTable struct {
	first, second [256]uint64
	early         uint64
	app           [mostStarts]ID
}

var startIndex = indexStarts()

func indexStarts() (index startTable) {
	n := 0
	add := func(id ID) {
		for _, s := range apps[id].starts {
			index.app[n] = id
			for b := range 256 {
				if s.first(byte(b)) {
					index.first[b] |= 1 << n
				}
				if s.second(byte(b)) {
					index.second[b] |= 1 << n
				}
			}
			if s.early {
				index.early |= 1 << n
			}
			n++
		}
	}
	for id := range ID(Count) {
		if id != RTP {
			add(id)
		}
	}
	add(RTP) // It asks least of a header, so others have the first claim on a flow's memory.
	return index
}

// portTable finds a port's app in two steps, so that the many ports without one
// share a page and a flood from random ports stays in the first-level cache.
type portTable struct {
	page [256]uint8
	app  [mostPortPages][256]ID
}

const mostPortPages = 64

var portIndex = indexPorts()

func indexPorts() (index portTable) {
	pages := uint8(0)
	for id := range ID(Count) {
		if apps[id].tell == nil {
			continue
		}
		for _, port := range apps[id].ports {
			if index.page[port>>8] == 0 {
				pages++
				index.page[port>>8] = pages
			}
			index.app[index.page[port>>8]][uint8(port)] = id
		}
	}
	return index
}

// portApp returns the app whose test sees every payload on a port, or Unknown.
func portApp(port uint16) ID {
	return portIndex.app[portIndex.page[port>>8]%mostPortPages][uint8(port)]
}

func portRange(low, high uint16) (ports []uint16) {
	for port := low; port <= high; port++ {
		ports = append(ports, port)
	}
	return ports
}
