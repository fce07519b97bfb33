package ctl

import (
	"context"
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
	_, err = io.Copy(out, response.Body)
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
