package ctl

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/url"
	"syscall"

	"classifier/api"
)

// Capture copies a live capture to what create returns, and says on notes how
// it ended. Create is called only once the appliance has agreed, so that a
// refusal overwrites no file.
func (c *Client) Capture(ctx context.Context, query url.Values, create func() (io.WriteCloser, error), notes io.Writer) error {
	response, err := c.open(ctx, Request{Method: "GET", Path: "capture", Query: query})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	out, err := create()
	if err != nil {
		return err
	}
	err = copyBlocks(out, response.Body)
	if ctx.Err() != nil || errors.Is(err, syscall.EPIPE) {
		return out.Close() // the user, or the reader of the pipe, has seen enough
	}
	if err = errors.Join(err, out.Close()); err != nil {
		return fmt.Errorf("the capture was cut short: %w", err)
	}
	packets, missed := response.Trailer.Get(api.TrailerPackets), response.Trailer.Get(api.TrailerMissed)
	switch {
	case packets == "":
		say(notes, "The capture ended, without word of how many packets it missed.")
	case missed == "0":
		say(notes, "Packets captured: %s.", packets)
	default:
		say(notes, "Packets captured: %s. Missed: %s; they came faster than they could be copied, so narrow the filter.", packets, missed)
	}
	return nil
}

// copyBlocks copies only whole pcapng blocks, so that Ctrl-C leaves a valid file.
func copyBlocks(out io.Writer, in io.Reader) (err error) {
	const header, maxBlock = 8, 1 << 20
	r, w := bufio.NewReaderSize(in, maxBlock), bufio.NewWriterSize(out, 64<<10)
	defer func() { err = errors.Join(err, w.Flush()) }()
	// peek flushes before it waits, so that a reader sees each packet at once.
	peek := func(n int) ([]byte, error) {
		if r.Buffered() < n {
			if err := w.Flush(); err != nil {
				return nil, err
			}
		}
		return r.Peek(n)
	}
	for {
		block, err := peek(header)
		if err == io.EOF && len(block) == 0 {
			return nil
		} else if err != nil {
			return err
		}
		size := binary.LittleEndian.Uint32(block[4:])
		if size < header || size > maxBlock {
			return errors.New("the reply is not pcapng")
		}
		if block, err = peek(int(size)); err != nil {
			return err
		}
		_, _ = w.Write(block) // the next Flush reports it
		_, _ = r.Discard(len(block))
	}
}
