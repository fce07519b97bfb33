//go:build !cgo

package dpdk

import "errors"

// Without cgo, Init fails and so nothing else here can be reached. The rest only
// lets callers compile.
var errNoCgo = errors.New("this binary was built without cgo, so it has no DPDK: build it with `make build`")

type (
	Pool  struct{}
	Queue struct{}
)

func Version() string                                  { return "" }
func Init([]string) error                              { return errNoCgo }
func Messages() []string                               { return nil }
func RegisterThread() error                            { return errNoCgo }
func TraceFaults()                                     {}
func UnregisterThread()                                {}
func Probe(string) (Port, error)                       { return 0, errNoCgo }
func (Port) Info() (PortInfo, error)                   { return PortInfo{}, errNoCgo }
func (Port) Start(PortConfig) error                    { return errNoCgo }
func (Port) Promiscuous() error                        { return errNoCgo }
func (Port) SetRSS([]byte, []uint16) error             { return errNoCgo }
func (Port) Link() Link                                { return Link{} }
func (Port) Stats() PortStats                          { return PortStats{} }
func (Port) Close()                                    {}
func NewPool(string, int, int, int, int) (Pool, error) { return Pool{}, errNoCgo }
func (Pool) InUse() int                                { return 0 }
func (Pool) Make([]byte) Mbuf                          { return 0 }
func (Mbuf) Copy() Mbuf                                { return 0 }
func (Mbuf) Data() []byte                              { return nil }
func (Mbuf) Length() uint32                            { return 0 }
func (Mbuf) Next() Mbuf                                { return 0 }
func (Mbuf) GoodChecksums() (ip, transport bool)       { return false, false }
func NewQueue(Port, int, int) Queue                    { return Queue{} }
func (Queue) ToSend(int) []Mbuf                        { return nil }
func (Queue) Sending(int)                              {}
func (Queue) ToFree(int) []Mbuf                        { return nil }
func (Queue) Freeing(int)                              {}
func (Queue) OneByOne()                                {}
func (Queue) ByDMA()                                   {}
func (Queue) Staged() bool                             { return false }
func (Queue) Exchange(int) []Mbuf                      { return nil }
func (Queue) Unsent() (packets, bytes uint64)          { return 0, 0 }
func (Queue) UseSocket(int, Pool) error                { return errNoCgo }
func (Queue) LimitFrames(int)                          {}
func (Queue) Pause()                                   {}
func (Queue) Resume(Port)                              {}
func (Queue) Refused() uint64                          { return 0 }
func (Queue) Losses() QueueLosses                      { return QueueLosses{} }
func (Port) SetPauseFrames(bool) error                 { return errNoCgo }
func (Port) SetLink(bool) error                        { return errNoCgo }
func (Port) State() PortState                          { return Removed }
func (Port) Reset() error                              { return errNoCgo }
func (Port) Remove()                                   {}
func (Port) Counters() map[string]uint64               { return nil }
func RunTimers()                                       {}
