package suggest

import (
	"bytes"
	"cmp"
	"errors"
	"hash/fnv"
	"io"
	"slices"
	"time"

	"classifier/capture"
	"classifier/wire"
)

// Read keeps no more of a capture than this.
const (
	MaxFrames = 250_000
	MaxBytes  = 256 << 20
)

// Traffic is frames in the order of their times.
type Traffic struct {
	Frames []capture.Frame
	// Weight is how many packets each frame stands for, where the frames are a
	// sample of all that passed from the first one's time to the last one's. Zero
	// counts as one. Only the size of a suggested limit depends on it.
	Weight float64
	// Answers, unless it is nil, says which frames answer an earlier packet. A sparse
	// sample cannot show that by itself, since it seldom has both.
	Answers []bool
}

func (t *Traffic) weight() float64 { return max(t.Weight, 1) }

// seconds returns the time that the frames span, or 1 if they have no times.
func (t *Traffic) seconds() float64 {
	if span := t.Frames[len(t.Frames)-1].Time.Sub(t.Frames[0].Time); span > 0 {
		return span.Seconds()
	}
	return time.Second.Seconds()
}

// Read reads a capture to its end. Of a long one it keeps an even sample, in which
// a datagram's fragments stay together. If the file is cut off, it returns the
// frames before that with an error that wraps capture.ErrCutOff.
func Read(in *capture.Reader) (Traffic, error) { return read(in, MaxFrames, MaxBytes) }

func read(in *capture.Reader, maxFrames, maxBytes int) (Traffic, error) {
	type kept struct {
		capture.Frame
		lot uint64
	}
	var frames []kept
	size, oneIn := 0, uint64(1)
	var err error
	for number := 0; ; number++ {
		var f capture.Frame
		if f, err = in.Next(); err != nil {
			break
		}
		var p wire.Packet
		p.Parse(f.Data, f.Length, f.Link)
		// Fragments that share an ID for ever must not share a lot for ever.
		if lot := drawLot(&p, f.Data, number, uint64(number/maxFrames)); lot%oneIn == 0 {
			f.Data = bytes.Clone(f.Data)
			frames, size = append(frames, kept{f, lot}), size+len(f.Data)
		}
		for (len(frames) > maxFrames || size > maxBytes) && oneIn < 1<<62 {
			oneIn, size = oneIn*2, 0
			frames = slices.DeleteFunc(frames, func(k kept) bool { return k.lot%oneIn != 0 })
			for _, k := range frames {
				size += len(k.Data)
			}
		}
	}
	t := Traffic{Weight: float64(oneIn)}
	for _, k := range frames {
		t.Frames = append(t.Frames, k.Frame)
	}
	slices.SortStableFunc(t.Frames, func(a, b capture.Frame) int { return cmp.Compare(a.Time.UnixNano(), b.Time.UnixNano()) })
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return t, err
}

// drawLot returns a number that looks random, is the same in every run, and is
// shared by the fragments of a datagram.
func drawLot(p *wire.Packet, frame []byte, number int, salt uint64) uint64 {
	if !p.Fragmented {
		return mix(mix(uint64(number)) + salt)
	}
	src, dst := p.Addrs(frame)
	h := fnv.New64a()
	_, _ = h.Write(append(src.AsSlice(), dst.AsSlice()...))
	return mix(mix(h.Sum64()+uint64(p.ID)) + salt)
}

// mix is the output function of SplitMix64.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
