// Package handshake carries QUIC Initials from an lcore to the goroutine that decrypts
// them, and carries the names of the hellos back.
//
// The queue between them is the budget. When a flood fills it, the lcore spends nothing
// more on an Initial than the look at the queue.
package handshake

import (
	"time"

	"classifier/dataplane/flow"
	"classifier/internal/hello"
	"classifier/internal/prefetch"
	"classifier/internal/ring"
)

const (
	// A datagram takes a request for each chunk of it.
	chunkSize   = 1472
	maxRequests = 256
	maxResults  = 256
	maxWaits    = 1 << 14
	maxDatagram = 1 << 16
)

// Question says whose Initial a datagram is. Its Result repeats it.
type Question struct {
	// Connection is a keyed hash of the 5-tuple and the direction.
	Connection uint64
	// Serial counts the datagrams of one Queue.
	Serial uint64
	Key    flow.Key
	Wide   flow.Wide
	// Held is whether the datagram waits for the result.
	Held bool
	// At is when it came, and Deadline when its wait ends. They are 0 unless it waits for its flow's first hello.
	At, Deadline int64
}

type request struct {
	Question
	size int
	more bool // the datagram goes on in the next request
	data [chunkSize]byte
}

// Result is what is known of a hello once a datagram has been read.
type Result struct {
	Question
	Status hello.Status
	// Covered is how many of the connection's datagrams, counting back from this one,
	// Names speaks for.
	Covered int
	Names   hello.Names
}

// Queue joins one lcore to one reading goroutine.
type Queue struct {
	requests *ring.Ring[request]
	// Results is for the lcore to read. There is one for each Submit.
	Results *ring.Ring[Result]
	// While the lcore is overloaded, it may submit only ration more datagrams.
	overloaded bool
	ration     int
	rationedAt int64

	// The rest is the reading goroutine's, and must not share a cache line with what the lcore reads.
	_        [128]byte
	reader   *hello.Reader
	datagram []byte
	waits    *[maxWaits]wait // by connection; a collision only gives a hello more time
	_        [128]byte
}

// wait is the deadline of the first datagram of an unfinished hello.
type wait struct {
	connection uint64
	deadline   int64
}

// NewQueue makes a queue.
func NewQueue() *Queue {
	return &Queue{requests: ring.New[request](maxRequests), Results: ring.New[Result](maxResults)}
}

// HasRoom reports whether a datagram is within the budget. One whose name is wanted only
// for show leaves half of the queue, and of the ration, to those that are held.
func (q *Queue) HasRoom(size int, held bool) bool {
	reserve := 0
	if !held {
		reserve = maxRequests / 2
	}
	return size <= maxDatagram && (!q.overloaded || q.ration > reserve) && q.requests.HasRoom(reserve+size/chunkSize+1)
}

// An Initial that is read costs its lcore as much as twenty other packets. One that is overloaded is losing
// packets of established flows, so it takes only 20,000 a second. They come in runs, so that the datagrams of
// one hello stay together.
const (
	rationRun   = 16
	rationEvery = int64(800 * time.Microsecond)
)

// SetOverloaded is for the lcore to call often.
func (q *Queue) SetOverloaded(overloaded bool, now int64) {
	switch {
	case !overloaded:
	case !q.overloaded:
		q.ration, q.rationedAt = maxRequests, now
	case now-q.rationedAt >= rationEvery:
		q.ration, q.rationedAt = min(q.ration+rationRun, maxRequests), now
	}
	q.overloaded = overloaded
}

// Submit copies a datagram for which there is room. Flush hands it over.
func (q *Queue) Submit(question *Question, datagram []byte) {
	q.ration--
	for more := true; more; {
		r := q.requests.Next()
		r.Question, r.size = *question, copy(r.data[:], datagram)
		datagram = datagram[r.size:]
		more = len(datagram) > 0
		r.more = more
		// The reader has that slot in its cache, and a copy into it would wait for each line.
		if later := q.requests.Ahead(2); later != nil {
			prefetch.ForWriting(later)
		}
	}
}

// Flush hands over what has been submitted. Each time costs the lcore a cache miss, so while it is busy and the
// reader has plenty to do, it waits for more.
func (q *Queue) Flush(busy bool) {
	const atOnce = 16
	if waiting := q.requests.Unpublished(); waiting > 0 && (!busy || waiting >= atOnce || q.requests.HasRoom(maxRequests/2)) {
		q.requests.Publish()
	}
}

// Read reads up to limit datagrams, and returns how many it has read. It is for one goroutine other than
// the lcore. It tells the lcore of them all at once, which costs that fewer cache misses.
func (q *Queue) Read(limit int, now int64) (read int) {
	taken := 0
	for ; read < limit && q.requests.At(taken) != nil && q.Results.HasRoom(1); read++ {
		if q.reader == nil {
			q.reader, q.waits = hello.NewReader(hello.Limits{}), new([maxWaits]wait)
		}
		result := q.Results.Next()
		q.datagram = q.datagram[:0]
		for more := true; more; taken++ {
			r := q.requests.At(taken)
			result.Question, more = r.Question, r.more
			q.datagram = append(q.datagram, r.data[:r.size]...)
		}
		var names *hello.Names
		if result.Status, names = q.readDatagram(&result.Question, now); names != nil {
			result.Names, result.Covered = *names, q.reader.Covered()
		}
	}
	if read > 0 {
		q.requests.Release(taken)
		q.Results.Publish()
	}
	return read
}

// readDatagram starts a hello afresh if its earlier datagrams have been dropped for waiting too long.
func (q *Queue) readDatagram(question *Question, now int64) (hello.Status, *hello.Names) {
	w := &q.waits[question.Connection%maxWaits]
	waiting := w.deadline != 0 && w.connection == question.Connection
	if waiting && question.At >= w.deadline {
		q.reader.Forget(question.Connection)
		*w, waiting = wait{}, false
	}
	status, names := q.reader.Read(question.Connection, q.datagram, now)
	switch {
	case waiting && status != hello.Incomplete:
		*w = wait{}
	case !waiting && status == hello.Incomplete && question.Deadline != 0:
		*w = wait{question.Connection, question.Deadline}
	}
	return status, names
}
