// Package search finds a device's loss-free rate, after RFC 2544 section 26.1.
// It knows no generator. One that is another process reads a line
//
//	RATE SECONDS
//
// for each trial, in frames a second, and answers with one line of JSON:
//
//	{"sent": 1000, "received": 998, "seconds": 1.0}
//
// A generator whose port cannot carry the rate tries its line rate instead, and
// adds that as "line_rate".
package search

import (
	"encoding/json"
	"fmt"
)

const (
	// leastShare is how much of the rate asked for a generator must offer.
	leastShare = 0.99
	// shortTries is how often a rate is tried before the generator is held unable.
	shortTries = 2
	// floor is the share of the ceiling under which the search gives up.
	floor = 1.0 / 4096
)

// Counts is a generator's answer.
type Counts struct {
	Sent     uint64             `json:"sent"`
	Received uint64             `json:"received"`
	Seconds  float64            `json:"seconds"`
	Latency  map[string]float64 `json:"latency_us,omitempty"`
	// LineRate is the most frames a second that the generator's port can carry, or 0 if it does not say.
	LineRate float64 `json:"line_rate,omitempty"`
}

// Generator offers a rate for a time.
type Generator func(rate, seconds float64) (Counts, error)

// OverLines is a generator in another process. Ask sends a line and returns the answer.
func OverLines(ask func(line string) (string, error)) Generator {
	return func(rate, seconds float64) (c Counts, err error) {
		answer, err := ask(fmt.Sprintf("%.0f %f", rate, seconds))
		if err != nil {
			return c, err
		}
		if json.Unmarshal([]byte(answer), &c) != nil || !(c.Seconds > 0) {
			return c, fmt.Errorf("the generator answered %.80q: it must give sent, received and seconds as JSON", answer)
		}
		return c, nil
	}
}

// Outcome is what a trial showed.
type Outcome string

// The outcomes.
const (
	Passed Outcome = "passed"
	Lost   Outcome = "lost"
	// Short is a trial with no loss that proves nothing: the generator fell short.
	Short Outcome = "short"
)

// Trial is one rate, tried.
type Trial struct {
	Asked   float64 `json:"asked"`
	Offered float64 `json:"offered"`
	Outcome Outcome `json:"outcome"`
	Counts
}

// Try runs one trial.
func (g Generator) Try(rate, seconds float64) (Trial, error) {
	c, err := g(rate, seconds)
	if err != nil {
		return Trial{}, err
	}
	if c.LineRate > 0 {
		rate = min(rate, c.LineRate)
	}
	t := Trial{Asked: rate, Offered: float64(c.Sent) / c.Seconds, Outcome: Passed, Counts: c}
	switch {
	case c.Received > c.Sent:
		return t, fmt.Errorf("%d frames came back of %d sent, and the extra ones could hide loss: keep other traffic off the link", c.Received, c.Sent)
	case c.Received < c.Sent:
		t.Outcome = Lost
	case t.Offered < leastShare*rate:
		t.Outcome = Short
	}
	return t, nil
}

// Result is the end of a search.
type Result struct {
	// Rate is what was really offered in the fastest trial that passed, or 0.
	Rate float64 `json:"rate"`
	// Limit is why it is no higher: "loss", "generator" or "ceiling".
	Limit  string  `json:"limit"`
	Trials []Trial `json:"trials"`
}

// LossFree halves the range under ceiling until it is narrower than resolution,
// a share of its top.
func LossFree(g Generator, ceiling, seconds, resolution float64) (Result, error) {
	r := Result{Limit: "ceiling"}
	low, high := 0.0, ceiling
	for rate := ceiling; high-low > resolution*high && high > floor*ceiling; rate = (low + high) / 2 {
		t := Trial{Outcome: Short}
		for try := 0; try < shortTries && t.Outcome == Short; try++ {
			var err error
			if t, err = g.Try(rate, seconds); err != nil {
				return r, err
			}
			r.Trials = append(r.Trials, t)
		}
		if t.Asked < rate { // the ceiling was above the line rate
			rate, high = t.Asked, t.Asked
		}
		switch t.Outcome {
		case Passed:
			low, r.Rate = rate, t.Offered
		case Lost:
			high, r.Limit = rate, "loss"
		case Short:
			high, r.Limit = rate, "generator"
		}
	}
	return r, nil
}
